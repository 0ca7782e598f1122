"""Electrodes that share loud noise, over a rhythm with a known phase."""

import mne
import numpy as np
from mne.decoding import SSD

from tests.support.signals import rhythm

LAPLACIAN_OF_C3 = "C3", "FC3", "C5", "C1", "CP3"


def head(seconds, rate=1000, channels=8, seed=0, noises=3):
    """The electrodes, and the rhythm: in full on the first, and inverted on the second."""
    random, source = np.random.default_rng(seed), rhythm(seconds, rate, seed=seed)
    pattern = np.append([1, -0.8], random.uniform(-0.3, 0.3, channels - 2))
    shared = random.standard_normal((noises, source.size)) * 18 * rate**0.5
    x = np.outer(pattern, source) + random.uniform(0.3, 1, (channels, noises)) @ shared
    return (x + 20 * random.standard_normal(x.shape)).astype(np.float32), source


def mne_filters(x, rate, band):
    """MNE's spatio-spectral decomposition: (components, channels), the best first."""
    (low, high), width = band.edges_hz, band.half_width_hz
    edges = {"l_trans_bandwidth": 0.5, "h_trans_bandwidth": 0.5}
    with mne.utils.use_log_level("error"):
        ssd = SSD(
            mne.create_info(len(x), rate, "eeg"),
            {"l_freq": low, "h_freq": high, **edges},
            {"l_freq": low - width, "h_freq": high + width, **edges},
            sort_by_spectral_ratio=False,
        ).fit(np.asarray(x, float))
    return ssd.filters_

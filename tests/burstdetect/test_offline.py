import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet
from scipy import signal

from burstdetect import (
    envelope_lag_s,
    f1_score,
    full_width,
    morlet,
    movement_reactivity,
    synthetic_bursts,
)
from tests.support.neuroloop import Validation
from tests.support.signals import rhythm


def test_measures_against_known_values():
    assert f1_score([1, 1, 0, 0], [1, 0, 1, 0]) == 0.5
    x = np.abs(signal.hilbert(rhythm(20)))
    assert envelope_lag_s(np.roll(x, 30), x, 1000) == 0.03
    assert full_width(np.random.default_rng(0).normal(3, 10, 200_000), 1) == pytest.approx(
        23.55, abs=0.5
    )


def test_morlet_equals_mne_but_for_its_scale():
    x = rhythm(4).astype(float)
    ratio = (morlet(x, 1000, [13, 25]) / tfr_array_morlet(x[None, None], 1000, [13, 25], 6)[0, 0])[
        :, 500:-500
    ]
    np.testing.assert_allclose(ratio / np.median(ratio.real, 1, keepdims=True), 1, atol=0.02)


@pytest.mark.slow
def test_the_synthetic_set_is_as_the_paper_describes():
    noise, no_tones = synthetic_bursts(pause_s=(400, 400))
    hz, power = signal.welch(noise, 1000, nperseg=4000)
    fitted = (hz > 4) & (hz < 180)
    assert no_tones == []
    assert np.polyfit(np.log(hz[fitted]), np.log(power[fitted]), 1)[0] == pytest.approx(
        -2, abs=0.05
    )
    x, tones = synthetic_bursts(tones_hz=(13, 20))
    middles = [(x - noise)[int(1000 * t.start_s) + 40 : int(1000 * t.stop_s) - 40] for t in tones]
    in_band = power[(hz >= 12) & (hz < 21)].sum() * hz[1]
    assert 10 * np.log10(np.concatenate(middles).var() / in_band) == pytest.approx(20, abs=0.5)
    assert all(3 <= (tone.stop_s - tone.start_s) * tone.frequency_hz <= 5 for tone in tones)


@pytest.mark.slow
def test_the_neuroloop_figures_are_met():
    figures = Validation(zero_shift=False, seconds=70).figures()
    assert figures["median detection delay (periods)"] <= 0.75
    assert figures["tones detected"] > 0.95
    assert figures["phase error FWHM (°)"] <= 35
    assert figures["phase-trigger FWHM (°)"] <= 60
    assert figures["delay-trigger FWHM (ms)"] <= 4


def test_reactivity_finds_a_planted_fall_and_little_else():
    random, times = np.random.default_rng(0), np.arange(660) / 125 - 2.5
    derivations = [(0, None), (1, None), (1, 2)]
    chance = [
        movement_reactivity(random.standard_normal((10, 3, 660)), 125, 2.5, derivations).reliable
        for _ in range(40)
    ]
    assert sum(chance) <= 5
    epochs = random.standard_normal((20, 3, 660)) * 0.3 + random.standard_normal((20, 1, 660))
    epochs[:, 1] += 0.5 * np.cos(2 * np.pi * 22 * times) * np.where(times > 0, 0.3, 1)
    found = movement_reactivity(epochs, 125, 2.5, derivations)
    assert (found.reliable, found.derivation) == (True, (1, 2))
    assert found.center_hz == pytest.approx(22, abs=1)

"""Find where and at what frequency beta power falls most with movement (He et al. 2019, 2020)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burstdetect.offline import morlet
from oscilltrack.kernels.compiled import Array

CENTERS_HZ = np.arange(13, 31)
HALF_WIDTH_HZ = 2
FREQUENCIES_HZ = np.arange(CENTERS_HZ[0] - HALF_WIDTH_HZ, CENTERS_HZ[-1] + HALF_WIDTH_HZ + 1)
REST_S = (-2.0, -0.2)
MOVEMENT_S = (0.3, 2.3)
MIN_TRIALS = 6
SIGNIFICANCE = 0.05
_SHUFFLES = 4000

Derivation = tuple[int, int | None]
"""A row of the epochs, and the row subtracted from it, if any."""


@dataclass(frozen=True)
class Reactivity:
    """The largest fall. `p_value` allows for every derivation and frequency that was tried.

    `changes_db` is (trials, `CENTERS_HZ`) and `map_db` (`FREQUENCIES_HZ`, samples), both of the
    chosen derivation.
    """

    derivation: Derivation
    center_hz: float
    change_db: float
    p_value: float
    changes_db: Array
    map_db: Array

    @property
    def reliable(self) -> bool:
        return self.change_db < 0 and self.p_value < SIGNIFICANCE


def movement_reactivity(
    epochs: Array,
    rate_hz: float,
    cue_s: float,
    derivations: Sequence[Derivation],
    movement_s: tuple[float, float] = MOVEMENT_S,
) -> Reactivity:
    """Compare Morlet power in f ± 2 Hz during movement with that just before the cue.

    `epochs` is (trials, channels, samples), with the cue `cue_s` after each one's start.
    The p-value comes from flipping the sign of whole trials and taking the largest fall each time.
    """
    if len(epochs) < MIN_TRIALS:
        raise ValueError(f"It takes {MIN_TRIALS} trials to tell a fall from chance")
    times_s = np.arange(epochs.shape[-1]) / rate_hz - cue_s
    rest, moving = ((times_s >= start) & (times_s < stop) for start, stop in (REST_S, movement_s))

    def power_of(derivation: Derivation) -> Array:
        row, reference = derivation
        signal = epochs[:, row] - (0 if reference is None else epochs[:, reference])
        return np.abs(morlet(signal, rate_hz, FREQUENCIES_HZ)) ** 2 + 1e-300

    def in_bands(power: Array) -> Array:
        return np.lib.stride_tricks.sliding_window_view(power, 2 * HALF_WIDTH_HZ + 1, -1).mean(-1)

    def change_db(power: Array) -> Array:
        during, before = (in_bands(power[..., span].mean(-1)) for span in (moving, rest))
        return 10 * np.log10(during / before)

    changes_db = np.stack([change_db(power_of(derivation)) for derivation in derivations], 1)
    mean_db = changes_db.mean(0)
    best, center = np.unravel_index(mean_db.argmin(), mean_db.shape)
    signs = np.random.default_rng(0).choice([-1, 1], (_SHUFFLES, len(epochs)))
    by_chance_db = (signs @ changes_db.reshape(len(epochs), -1)).min(1) / len(epochs)
    p_value = ((by_chance_db <= mean_db.min() + 1e-9).sum() + 1) / (_SHUFFLES + 1)
    power = power_of(derivations[best]).mean(0)
    map_db = 10 * np.log10(power / power[:, rest].mean(1, keepdims=True))
    return Reactivity(
        derivations[best],
        float(CENTERS_HZ[center]),
        float(mean_db.min()),
        float(p_value),
        changes_db[:, best],
        map_db,
    )

"""Eight-phase sessions with a known truth, from a loop that shares no code with the product."""

import cmath

import numba
import numpy as np
from scipy import signal

from phaseloop.analysis.alignment.aligned import AlignedRecording, Choices
from phaseloop.analysis.stimulation.measures import StimulatedRecording
from phaseloop.analysis.stimulation.subject import Subject
from phaseloop.recordings import open_recording
from tests.support.recorded import write_binary

RATE, HZ = 500, 17
PAPER_DB = 2.5, -1.3
"""McNamara 2022's most amplifying and most suppressing change."""


def pink_noise(random, size, slope=1.0):
    spectrum = np.fft.rfft(random.standard_normal(size))
    x = np.fft.irfft(
        spectrum / np.maximum(np.arange(spectrum.size), size / RATE) ** (slope / 2), size
    )
    return x / x.std()


@numba.njit(cache=True)
def _close_loop(background, drive, targets, kick, gate):
    """Fires as a resonator passes the target. A kick pushes the oscillator itself."""
    turn = 2j * np.pi * HZ / RATE
    state = tracked = 0j
    x, pulses, before = background.copy(), [-RATE], 0.0
    for now in range(x.size):
        state = state * cmath.exp(turn - 2 * np.pi / RATE) + drive[now] + kick * (now == pulses[-1])
        x[now] += state.real
        tracked = tracked * cmath.exp(turn - 8 * np.pi / RATE) + (x[now] - x[now - 1])
        miss = cmath.phase(tracked * cmath.exp(turn - 1j * (targets[now] + np.pi / 2)))
        if -1 < before < 0 <= miss and abs(tracked) > gate and now > pulses[-1] + 0.8 * RATE / HZ:
            pulses.append(now + 1)
        before = miss
    return x, np.array(pulses[1:])


def eight_phases(
    folder, seed, response=(), kick=0.0, gains_db=(0, 0), epochs=4, on_s=10, brain=None
):
    """`response` and `kick` are in SDs. `gains_db` scale the rhythm at 0° and at 180°.

    A recorded `brain`, at `RATE`, takes the simulated one's place.
    """
    random, period = np.random.default_rng(seed), (on_s + 5) * RATE
    order = np.concatenate([random.permutation(8) * 45.0 for _ in range(epochs)])
    size = order.size * period + RATE
    on = np.arange(size) % period >= 5 * RATE
    targets = np.where(on, np.radians(np.resize(np.repeat(order, period), size)), np.nan)
    db = np.mean(gains_db) + np.ptp(gains_db) / 2 * np.cos(targets)
    drive = random.standard_normal(size) * 0.86 * np.sqrt(8 * np.pi / RATE)
    drive *= 10 ** (np.nan_to_num(db) / 20)
    background = 0.5 * pink_noise(random, size)
    if brain is not None:
        drive, background = 0 * drive, np.resize(np.roll(brain, random.integers(brain.size)), size)
        background = background / background.std()
    x, pulses = _close_loop(background, drive, targets, kick, 1.5)
    x += signal.lfilter(np.append(response, 0), 1, np.bincount(pulses, minlength=size)[:size])
    edges = [(pulse + late, 1, not late) for pulse in pulses for late in (0, 1)]
    edges += [(edge + 1, 2, on[edge + 1]) for edge in np.flatnonzero(np.diff(on))]
    recording = open_recording(write_binary(folder, 50 * x[None], RATE, sorted(edges)))
    aligned = AlignedRecording(recording, Choices(line=1, epoch_line=2), "a")
    aligned.events["target_deg"] = order[
        np.minimum(aligned.events["sample"] // period, order.size - 1).astype(int)
    ]
    return Subject("a", [StimulatedRecording(aligned)])

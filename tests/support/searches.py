"""Brains with a known best phase, in a loop that shares no code with the product."""

import cmath

import numba
import numpy as np
from scipy import signal

import oscilltrack
from oscilltrack.epoch_power import EpochMeter, Piece
from oscilltrack.response import Whitener
from oscilltrack.search import OFF_S, ON_S, PhaseSearch
from tests.support.sessions import PAPER_DB

RATE, HZ = 250, 17
BAND = oscilltrack.Band(HZ, 5)
LONGEST_S = 3300


@numba.njit(cache=True)
def _close_loop(x, drive, states, start, stop, target, kick, sham):
    """Fires as a resonator passes the target. A kick pushes the oscillator itself."""
    turn, pulses, before = 2j * np.pi * HZ / RATE, [-RATE], 0.0
    for now in range(start, stop):
        states[0] *= cmath.exp(turn - 2 * np.pi / RATE)
        states[0] += drive[now - start] + kick * (now == pulses[-1])
        x[now] += states[0].real
        states[1] = states[1] * cmath.exp(turn - 8 * np.pi / RATE) + (x[now] - x[now - 1])
        # The difference leads by 90° less half a sample, and a pulse lands 1.5 samples on.
        miss = cmath.phase(states[1] * cmath.exp(2 * turn - 1j * (target + np.pi / 2)))
        rested = now > pulses[-1] + 0.8 * RATE / HZ and now + 1 < stop
        if -1 < before < 0 <= miss and abs(states[1]) > 1.5 and rested and not sham:
            pulses.append(now + 1)
        before = miss
    return np.array(pulses[1:])


class Brain:
    """Pulses scale the rhythm's drive by `size` times the paper's effect, or `kick` it.

    Its power drifts by 1.5 dB over about two minutes, and each pulse adds a wave of `evoked` SD.
    A recorded `background`, at `RATE`, takes the simulated brain's place.
    """

    def __init__(self, seed, size=0.0, kick=0.0, evoked=None, background=None):
        random = self._random = np.random.default_rng(seed)
        self.size, self._kick, frames = size, kick, LONGEST_S * RATE
        self.amplifying_deg = 0.0 if kick else random.uniform(0, 360)
        turns = np.linspace(0, 1, round(random.uniform(0.03, 0.12) * RATE))
        height = random.uniform(0, 2) if evoked is None else evoked
        self._response = height * np.sin(2 * np.pi * turns) * np.sin(np.pi * turns) / 0.77
        slow = signal.lfilter([1], [1, -np.exp(-1 / 120)], random.standard_normal(LONGEST_S + 1))
        self._drift_db = np.repeat(1.5 * np.sqrt(2 / 120) * slow, RATE)
        spectrum = np.fft.rfft(random.standard_normal(frames))
        pink = np.fft.irfft(spectrum / np.maximum(np.arange(spectrum.size), LONGEST_S) ** 0.5)
        self.x, self._gain = 0.5 * pink / pink.std(), 0.86 * np.sqrt(8 * np.pi / RATE)
        if background is not None:
            self.x = np.resize(np.roll(background, random.integers(background.size)), frames)
            self.x, self._gain = self.x / self.x.std(), 0.0
        self._states, self.now = np.zeros(2, complex), 0
        self.pulses, self.phases_deg = np.empty(0, int), np.empty(0)

    def run(self, seconds, target_deg=None):
        """Returns the frames without the evoked waves. Without a target it rests."""
        start, stop, db = self.now, self.now + round(seconds * RATE), 0.0
        if target_deg is not None:
            wave = np.cos(np.radians(target_deg - self.amplifying_deg))
            db = self.size * (np.mean(PAPER_DB) + np.ptp(PAPER_DB) / 2 * wave)
        drive = self._random.standard_normal(stop - start) * self._gain
        drive *= 10 ** ((db + self._drift_db[start:stop]) / 20)
        aim = np.radians(target_deg or 0.0), self._kick, target_deg is None
        pulses = _close_loop(self.x, drive, self._states, start, stop, *aim)
        self.pulses, self.now = np.append(self.pulses, pulses), stop
        self.phases_deg = np.append(self.phases_deg, np.full(pulses.size, target_deg or 0.0))
        return self.x[start:stop]

    def piece(self, seconds):
        """The last seconds as they were recorded, and one more to lead in."""
        start = self.now - round(seconds * RATE) - RATE
        near = self.pulses >= start
        train = np.bincount(self.pulses[near] - start, minlength=self.now - start)
        recorded = self.x[start : self.now] + signal.lfilter(self._response, 1, train)
        return Piece(recorded, RATE, (self.pulses[near] - start) / RATE, self.phases_deg[near])

    def miss_deg(self, suppressing_deg):
        return abs((suppressing_deg - self.amplifying_deg) % 360 - 180)


def search(brain, amplify=False, seconds=570, seed=0):
    """The finished search, and (seconds so far, the phase that it would choose) for each epoch."""
    whitener = Whitener.fit(brain.run(30).copy(), RATE)
    found = PhaseSearch(
        lambda: EpochMeter(whitener, RATE, BAND, 0.0), amplify, int(seconds / (ON_S + OFF_S)), seed
    )
    course = []
    while trial := found.next_trial():
        brain.run(ON_S, None if trial.role == "sham" else trial.target_deg)
        brain.run(OFF_S)
        found.measure(trial, brain.piece(ON_S + OFF_S))
        course.append((brain.now / RATE - 30, found.progress.choice(amplify).phase_deg))
    return found, course


def eight_phases(brain, seed=0):
    """(seconds, suppressing phase) of the protocol with 2 to 11 epochs at each target.

    The evoked waves are removed exactly, which favours it.
    """
    targets_deg, powers = np.random.default_rng(seed).permutation(8) * 45.0, []
    for target_deg in targets_deg:
        pairs = [(brain.run(5)[RATE // 2 :], brain.run(20, target_deg)) for _ in range(11)]
        spectra = [[oscilltrack.welch_spectrum(own, RATE) for own in pair] for pair in pairs]
        powers.append(
            np.array([[oscilltrack.band_power(*own, HZ) for own in two] for two in spectra])
        )
        brain.run(125)  # the triggers-only run
    course = []
    for count in range(2, 12):
        changes = [oscilltrack.power_change(own[:count, 1], own[:count, 0]) for own in powers]
        fit = oscilltrack.phase_modulation(targets_deg, changes)
        course.append((3200 * count / 11, fit.suppressing_deg))
    return course

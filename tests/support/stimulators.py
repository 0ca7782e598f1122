"""Signals to which each pulse adds a known response, so that the truth stays known."""

from fractions import Fraction

import numpy as np
from scipy import signal

from phaseloop.engine import Engine
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import load_settings
from phaseloop.simulation.rig import CHANNELS, SimulatedRig, Timing
from tests.support.signals import RECORDINGS

RATE = 30_000
STEADY = {"block_ms": 5.8, "packet_ms": 0, "jitter_ms": 0, "drift_ppm": 0}
BOARD = {"block_ms": 5.8, "packet_ms": 10, "jitter_ms": 0.3}


def spike(rate=RATE):
    """Biphasic, 0.1 ms a phase. Like the responses below, it is in SDs of the signal."""
    return 35.0 * np.repeat([1, -1], max(round(rate / 10_000), 1))


def tail(ms, height, rate=RATE):
    """An amplifier's recovery."""
    return np.append(
        spike(rate), height * np.exp(-np.arange(8 * ms * rate / 1000) * 1000 / rate / ms)
    )


def wave(ms, height, rate=RATE, cycles=1):
    """An evoked potential under a half-sine."""
    share = np.linspace(0, 1, round(ms * rate / 1000))
    shape = np.sin(2 * np.pi * cycles * share) * np.sin(np.pi * share)
    return height * shape / shape.max()


def evoked(ms, height, rate=RATE, cycles=1):
    return np.append(spike(rate), wave(ms, height, rate, cycles))


class PlayedBrain:
    """Plays `x` at `rate`. `response` is an array, or gives one for a pulse's time."""

    def __init__(self, x, own_rate, response=(), rate=RATE, scatter_ms=0.0):
        ratio = Fraction(rate) / Fraction(own_rate)
        self.x = signal.resample_poly(x, ratio.numerator, ratio.denominator, window=("kaiser", 10))
        self.rate_hz, self.samples, self.sd = rate, 0, np.std(x)
        self.response = response if callable(response) else lambda _: np.asarray(response)
        self.landings_s, self._scatter_s = [], scatter_ms / 1000
        self._random = np.random.default_rng(0)

    @property
    def seconds(self):
        return self.x.size / self.rate_hz - 0.1

    def stimulate(self, time_s):
        time_s += self._random.uniform(-1, 1) * self._scatter_s
        self.landings_s.append(time_s)
        added = self.response(time_s)
        hit = self.x[max(int(np.ceil(time_s * self.rate_hz)), self.samples) :][: added.size]
        hit += self.sd * added[: hit.size]

    def read(self, count):
        self.samples += count
        return self.x[self.samples - count : self.samples].astype(np.float32)


def real_case(data, name):
    """The signal, its rate, and the settings of its band."""
    file, rate, center, half_width = RECORDINGS[name]
    band = {"phase.center_hz": center, "phase.half_width_hz": half_width}
    return np.load(data / "signals" / file).astype(float), rate, band


def closed_loop(brain, changes=None, **timing):
    settings = load_settings(None, {"stimulation.arm_on_start": True, **(changes or {})})
    setup = Setup(ROLES["closed_loop"], CHANNELS, float(brain.rate_hz), settings).check("test")
    return SimulatedRig(Engine(setup), brain, Timing(**STEADY | timing))

"""An acquisition board, a GUI and a stimulator, closing the loop round a simulated brain."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phaseloop.engine import Engine
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import Settings
from phaseloop.simulation.brain import SimulatedBrain

_CHANNELS = 4


@dataclass(frozen=True)
class Timing:
    """Data come in packets, and the GUI collects them by a clock of its own."""

    block_ms: float = 23.22
    packet_ms: float = 10.0
    jitter_ms: float = 1.0
    drift_ppm: float = 100.0
    seed: int = 0


class SimulatedRig:
    """`landings_s` holds when each pulse truly landed, on the brain's clock."""

    def __init__(self, engine: Engine, brain: SimulatedBrain, timing: Timing | None = None) -> None:
        self.engine, self.brain, self.timing = engine, brain, timing or Timing()
        self.landings_s: list[float] = []
        self._random = np.random.default_rng(self.timing.seed)
        self._callbacks = 0
        self.now_s = 0.0

    def run(self, seconds: float, progress: Callable[[float], None] | None = None) -> None:
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            self._callback()
            if progress:
                progress(min(1 - (end_s - self.now_s) / seconds, 1))

    def _callback(self) -> None:
        timing, brain, settings = self.timing, self.brain, self.engine.setup.settings
        self._callbacks += 1
        late_ms = self._random.exponential(timing.jitter_ms)
        self.now_s = max(self.now_s, (self._callbacks * timing.block_ms + late_ms) / 1000)
        packet = max(round(timing.packet_ms * brain.rate_hz / 1000), 1)
        count = (int(self.now_s * brain.rate_hz) + 1) // packet * packet - brain.samples
        if count <= 0:
            return
        block = np.zeros((self.engine.setup.channels, count), np.float32)
        block[settings.input.channel - 1] = brain.read(count)
        edges = self.engine.process(block, self.now_s * (1 + timing.drift_ppm / 1e6))
        if (settings.stimulation.line, True) in edges:
            self.landings_s.append(self.now_s + settings.output.latency_ms / 1000)
            brain.stimulate(self.landings_s[-1])


def simulated_rig(settings: Settings, seed: int = 0, timing: Timing | None = None) -> SimulatedRig:
    """`closed_loop.py` on a brain whose rhythm is at the centre of the band."""
    brain = SimulatedBrain(frequency_hz=settings.phase.center_hz, seed=seed)
    setup = Setup(ROLES["closed_loop"], _CHANNELS, brain.rate_hz, settings).check("Settings")
    return SimulatedRig(Engine(setup), brain, timing or Timing(seed=seed))

"""How much the engine's helper keeps, as the hours go by."""

import gc
import tracemalloc

import numpy as np

from phaseloop.engine import ROLES, Engine, RigFolder, Setup
from phaseloop.settings import load_settings
from phaseloop.simulation.brain import SimulatedBrain
from phaseloop.system.folders import bundled


def kept_through_a_night(folder, hours):
    """Bytes held after each of `hours` of the slow_oscillation preset, and the pulses by then."""
    changes = {"stimulation.arm_on_start": True, "output.clock": "samples"}
    settings = load_settings(bundled("config") / "slow_oscillation.toml", changes)
    setup = Setup(ROLES["closed_loop"], 1, 100.0, settings).check("test")
    engine = Engine(setup, RigFolder(folder / "phaseloop.toml"))
    # Only a replay keeps these. A rig writes its journal and lets go.
    engine.supervisor.listeners.remove(engine.entries.append)
    engine.supervisor.frame_listeners.remove(engine._keep)
    brain, kept = SimulatedBrain(100, 1, line_width_hz=0.4, noise_uv=5), []
    tracemalloc.start()
    try:
        for until in hours:
            while engine.samples < until * 360_000:
                for block in np.split(brain.read(1000), 50):
                    engine.process(block[None])
            gc.collect()
            kept.append((tracemalloc.get_traced_memory()[0], int(engine.node.header.pulses)))
    finally:
        tracemalloc.stop()
    return kept

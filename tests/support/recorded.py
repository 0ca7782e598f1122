"""Simulated experiments that leave what the GUI would: a journal, and a binary recording."""

import json

import numpy as np

from phaseloop.engine import Engine
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import load_settings
from phaseloop.simulation.brain import SimulatedBrain
from phaseloop.simulation.rig import CHANNELS, SimulatedRig, Timing
from phaseloop.system.folders import RigFolder
from tests.support.engines import QUICK


def write_binary(folder, data, rate, edges=(), numbers=None):
    """`edges` are (sample number, line, state). Each channel gets the finest step that fits."""
    stream, ttl = folder / "continuous" / "Board-100.a", folder / "events" / "Board-100.a" / "TTL"
    for own in (stream, ttl):
        own.mkdir(parents=True)
    steps = np.maximum(np.abs(data).max(1), 1).astype(float) / 32_000
    np.rint(data.T / steps).astype("<i2").tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", np.arange(data.shape[1]) if numbers is None else numbers)
    np.save(ttl / "sample_numbers.npy", np.array([edge[0] for edge in edges], np.int64))
    np.save(ttl / "states.npy", np.array([n if up else -n for _, n, up in edges], np.int16))
    about = {"stream_name": "a", "sample_rate": rate, "source_processor_id": 100}
    channels = [
        {"channel_name": f"CH{number}", "bit_volts": step, "units": "uV"}
        for number, step in enumerate(steps, 1)
    ]
    described = {"folder_name": "Board-100.a/", "num_channels": len(steps), "channels": channels}
    structure = {"GUI version": "1.0.1", "continuous": [about | described], "spikes": []}
    structure["events"] = [about | {"folder_name": "Board-100.a/TTL/"}]
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return folder


class RecordedRig(SimulatedRig):
    def __init__(self, folder, settings, brain, timing, role="closed_loop"):
        self.folder, self.blocks, self.stamps = folder, [], []
        setup = Setup(ROLES[role], CHANNELS, brain.rate_hz, settings).check("test")
        super().__init__(Engine(setup, RigFolder(folder / "phaseloop.toml")), brain, timing)
        process = self.engine.process

        def recording_process(block, arrival_s):
            start, edges = self.engine.samples, process(block, arrival_s)
            self.blocks.append(block)
            self.stamps += [(start, *edge) for edge in edges]
            return edges

        self.engine.process = recording_process

    def save(self, name="recordings/a", start=0, stop=None, offset=0, lost=(0, 0), ttl=True):
        """The GUI numbers the plugin's first sample `offset`. `lost` samples never reached disk."""
        numbers = np.delete(np.arange(self.engine.samples), slice(*lost))[start:stop]
        kept = [edge for edge in self.stamps if ttl and numbers[0] <= edge[0] <= numbers[-1]]
        edges = [(sample + offset, *rest) for sample, *rest in kept]
        data = np.hstack(self.blocks)[:, numbers]
        return write_binary(self.folder / name, data, self.brain.rate_hz, edges, numbers + offset)


def stimulated(folder, seconds, changes=None, rate=2000.0, latency_ms=None, seed=0, **brain):
    settings = load_settings(None, {**QUICK, "calibration.seconds": 8, **(changes or {})})
    timing = Timing(packet_ms=0, jitter_ms=0, drift_ppm=0, latency_ms=latency_ms)
    rig = RecordedRig(folder, settings, SimulatedBrain(rate, seed=seed, **brain), timing)
    rig.run(seconds)
    return rig

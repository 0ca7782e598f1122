"""One channel of a 384-channel Open Ephys recording, beside neo in the same run."""

from __future__ import annotations

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from neo.rawio import OpenEphysBinaryRawIO

from benchmarks.common import print_table
from phaseloop.recordings import open_recording
from tests.support.recorded import write_binary

RATE_HZ, CHANNELS, SECONDS = 30_000, 384, 120


def main(folder: Path) -> None:
    numbers, root = np.arange(SECONDS * RATE_HZ), folder / "Record Node 101/experiment1/recording1"
    write_binary(root, np.ones((CHANNELS, RATE_HZ)), RATE_HZ, [(1, 1, True)], numbers)
    structure = json.loads((root / "structure.oebin").read_text())
    (root / "structure.oebin").write_text(json.dumps(structure | {"events": []}))  # neo wants more
    samples = next(root.rglob("continuous.dat"))
    second = samples.read_bytes()
    with samples.open("ab") as file:
        file.writelines([second] * (SECONDS - 1))
    recording, reader = open_recording(folder), OpenEphysBinaryRawIO(folder)
    reader.parse_header()

    def with_neo() -> np.ndarray:
        counts = reader.get_analogsignal_chunk(0, 0, None, None, 0, [7])
        return reader.rescale_signal_raw_to_float(counts, stream_index=0, channel_indexes=[7])

    rows = []
    for name, work in (
        ("phaseloop", lambda: recording.read(0, numbers.size, [8])),
        ("neo", with_neo),
    ):
        times_s = []
        for _ in range(5):
            start_s, kept = time.process_time(), work()
            times_s.append(time.process_time() - start_s)
        held_mb = psutil.Process().memory_info().rss / 1e6
        rows.append([name, f"{1000 * np.median(times_s):.0f} ms", f"{held_mb:.0f} MB", kept.size])
    print_table(["Reader", "CPU time", "Memory held afterwards", "Samples"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))

"""The whole node on a zero-crossing bank of four bands, beside SciPy and a bare sum."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
from scipy import signal

from burstdetect import TABLE_II_BANDS
from phaseloop.engine import Engine
from phaseloop.node.kernels.step import step
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import load_settings

RATE_HZ, SAMPLES = 30_000, 696
BLOCK_MS = 1000 * SAMPLES / RATE_HZ
SETTINGS = {
    "burst.method": "zero_crossing",
    "burst.bands_hz": "3-8, 6-16, 12-32, 24-64",
    "bank.anti_alias_hz": 100,
    "calibration.seconds": 2,
    "output.clock": "samples",
}


def times_ms(
    works: list[Callable[[np.ndarray], object]], blocks: np.ndarray, turns: int = 8
) -> np.ndarray:
    """Taking turns, so that whatever else the machine does slows them all alike."""
    times, block = np.zeros((len(works), turns, len(blocks))), blocks[0].copy()
    for turn, which, index in np.ndindex(turns, len(works), len(blocks)):
        block[:] = blocks[index]  # the GUI has just copied the block, too
        start = time.thread_time()
        works[which](block)
        times[which, turn, index] = time.thread_time() - start
    return 1000 * times.reshape(len(works), -1)


def compare(channels: int) -> None:
    blocks = np.random.default_rng(0).standard_normal((13, channels, SAMPLES), np.float32)
    settings = load_settings(None, {**SETTINGS, "burst.channels": f"1-{channels}"})
    engine = Engine(Setup(ROLES["burst_detector"], channels, RATE_HZ, settings).check("benchmark"))
    while not engine.of_type("burst_onset"):
        engine.process(blocks[engine.samples // SAMPLES % len(blocks)])
    heartbeat_s = float(engine.node.header.heartbeat_s)

    # SciPy gets the same plan: anti-alias at the full rate, decimate, then the bands.
    anti_alias = signal.butter(4, 100, fs=RATE_HZ, output="sos").astype(np.float32)
    bank = [
        signal.butter(2, band.edges_hz, "bandpass", fs=1000, output="sos").astype(np.float32)
        for band in TABLE_II_BANDS
    ]
    state = np.zeros((2, channels, 2), np.float32)

    def with_scipy(block: np.ndarray) -> None:
        slow = signal.sosfilt(anti_alias, block, zi=state)[0][:, ::30]
        for sos in bank:
            signal.sosfilt(sos, slow, zi=state)

    def with_node(block: np.ndarray) -> None:
        step(block, heartbeat_s, 0.0, engine.node.memory)

    works = [with_node, with_scipy, lambda block: block.sum(axis=1)]
    ours, theirs, floor = np.median(times_ms(works, blocks), 1)
    tail = np.percentile(times_ms([with_node], blocks, 250), 99.9)
    print(
        f"| {channels} | {ours:.2f} ms | {ours / BLOCK_MS:.1%} | {tail / BLOCK_MS:.1%} "
        f"| {theirs / ours:.1f} | {ours / floor:.1f} |"
    )


def main() -> None:
    print("| Channels | Median | Of a block | 99.9% | Speed-up on sosfilt | Times block.sum |")
    print("|---|---|---|---|---|---|")
    for channels in (64, 256, 1024, 4096):
        compare(channels)


if __name__ == "__main__":
    main()

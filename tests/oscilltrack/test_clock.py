"""The clock, against sources whose true ages are known."""

import numpy as np
import pytest

from oscilltrack.kernels import clock
from oscilltrack.kernels.records import new

RATE = 30_000


def watch(arrivals_s, samples, rate=RATE):
    """The age and the `behind` of each block. `samples` counts all that have come."""
    state, sizes = new(clock.Clock), np.diff(samples, prepend=0)
    seen = [
        (clock.observe(state, 500 + arrival_s, count / rate, size), state.behind)
        for arrival_s, count, size in zip(arrivals_s, samples, sizes, strict=True)
    ]
    ages_s, behind = np.array(seen).T
    return np.maximum(ages_s, 0), behind > 0


def board(seconds, block_ms, packet=300, jitter_ms=0.3, rate=RATE, delay_s=lambda time_s: 0):
    """Whole packets, collected at each tick of another clock."""
    ticks_s = np.arange(1, seconds * 1000 / block_ms) * block_ms / 1000
    ticks_s += np.random.default_rng(1).exponential(jitter_ms / 1000, ticks_s.size)
    samples = np.maximum.accumulate((ticks_s - delay_s(ticks_s)) * rate // packet * packet)
    news = np.diff(samples, prepend=0) > 0
    return ticks_s[news], samples[news].astype(int)


@pytest.mark.parametrize("drift", [0, 200e-6, -200e-6])
@pytest.mark.parametrize(("block_ms", "packet"), [(23.22, 300), (5.805, 300), (5.805, 256)])
def test_age_is_recovered_from_packets_jitter_and_drift(drift, block_ms, packet):
    arrivals_s, samples = board(70, block_ms, packet)
    ages_s, behind = watch(arrivals_s * (1 + drift), samples)
    assert np.abs(ages_s - (arrivals_s - samples / RATE))[arrivals_s > 10].mean() < 0.0005
    assert not behind.any()


@pytest.mark.parametrize("block_ms", [10.002, 9.998])
def test_blocks_as_long_as_packets_may_slide_past_them(block_ms):
    ages_s, behind = watch(*board(200, block_ms))
    assert behind.mean() < 0.001
    assert np.percentile(ages_s, 99) < 0.013


@pytest.mark.parametrize("block_ms", [5.805, 23.22])
@pytest.mark.parametrize("step_s", [0.01, 0.02, 0.2, 2])
def test_a_lasting_step_is_never_drift_and_its_end_is_noticed(block_ms, step_s):
    arrivals_s, samples = board(
        140, block_ms, delay_s=lambda time_s: step_s * ((time_s > 20) & (time_s < 130))
    )
    behind = watch(arrivals_s * (1 + 50e-6), samples)[1]
    assert behind[(arrivals_s > 20.4 + step_s) & (arrivals_s < 130)].all()
    assert not behind[(arrivals_s < 20) | (arrivals_s > 130.3)].any()


@pytest.mark.parametrize(("slowness", "from_s"), [(0.05, 0), (0.01, 0), (0.01, 3), (0.001, 10)])
def test_a_slow_source_is_no_file(slowness, from_s):
    samples = np.arange(1, 3000) * 696
    delays_s = slowness * np.maximum(samples / RATE - from_s, 0)
    assert watch(samples / RATE + delays_s, samples)[1][delays_s > 0.007 + 0.3 * slowness].all()


@pytest.mark.parametrize(("frames", "rate"), [(1024, RATE), (256, RATE), (1024, 1000), (256, 1000)])
def test_a_file_reader_is_slow_by_nature_and_may_stumble(frames, rate):
    blocks = np.arange(1, 60 * 44_100 // frames)
    arrivals_s = blocks * frames / 44_100 + np.random.default_rng(0).exponential(3e-4, blocks.size)
    arrivals_s += 0.1 * (arrivals_s > 30)
    ages_s, behind = watch(arrivals_s, blocks * int(frames * rate / 44_100), rate)
    calm = (arrivals_s < 30) | (arrivals_s > 31.5)
    assert not behind[calm].any()
    assert ages_s[calm].max() < 0.005

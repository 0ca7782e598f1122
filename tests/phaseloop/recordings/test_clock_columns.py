from pathlib import Path

import numpy as np
import pytest

from phaseloop.errors import UserError
from phaseloop.recordings.clock_columns import clock_of, counter_gaps, counts_rows

ROW = np.arange(3000)
LATER = ROW >= 1500


def clock(times_s, rate_hz=None):
    return clock_of(times_s, rate_hz, Path("a.csv"))


@pytest.mark.parametrize("rate_hz", [128, 250, 256, 500, 512, 600, 1000, 1024, 1200, 30_000])
@pytest.mark.parametrize("decimals", [3, 4, 6, 12])
@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_rounding_is_no_gap_but_a_pause_is(rate_hz, decimals, start_s):
    row = np.arange(10 * rate_hz)
    times_s = np.round(start_s + row / rate_hz + 2 * (row >= 1000), decimals)
    found = clock(times_s)
    assert found.rate_hz == pytest.approx(rate_hz, rel=0.2 / 10 ** min(decimals, 5))
    slack = 1 + rate_hz / 10**decimals
    np.testing.assert_allclose(found.gaps, [(1000, 2 * rate_hz)], atol=slack)
    assert clock(times_s, rate_hz).notes == []


@pytest.mark.parametrize("rate_hz", [250, 256, 1000])
@pytest.mark.parametrize(
    "lost",
    [ROW % 100 == 99, ROW == 1500, np.random.default_rng(0).random(3000) < 0.1],
    ids=["evenly", "once", "often"],
)
def test_single_lost_rows_are_gaps_and_leave_the_rate(rate_hz, lost):
    found = clock(np.round((ROW + np.cumsum(lost)) / rate_hz, 6))
    assert found == (rate_hz, [(at, 1) for at in np.flatnonzero(lost) if at], [])


def test_the_rate_settles_whether_times_are_rounded_or_rows_are_lost():
    times_s = np.round(ROW / 800, 3)
    assert clock(times_s)[:2] == (800, [])
    assert "--rate 1000" in clock(times_s).notes[0]
    assert clock(times_s, 800) == (800, [], [])
    assert len(clock(times_s, 1000).gaps) == 750


@pytest.mark.parametrize("rate_hz", [500, 1024, 1500])
def test_a_rate_that_the_times_contradict_is_noted(rate_hz):
    assert "gives 1000 Hz" in clock(ROW / 1000, rate_hz).notes[0]


@pytest.mark.parametrize("within_s", [0, 1e-5])
def test_packets_give_their_mean_rate(within_s):
    found = clock((ROW // 10 + LATER) * 0.04 + ROW % 10 * within_s)
    assert found[:2] == (250, [(1500, 10)])
    assert "packets" in found.notes[0]


def test_trials_are_no_packets():
    assert clock(ROW / 1000 + ROW // 500 * 5)[:2] == (1000, [(n * 500, 5000) for n in range(1, 6)])
    assert clock(ROW % 1500 / 1000) == (1000, [(1500, -1500)], [])


@pytest.mark.parametrize("jitter", [0.05, 0.2, 0.5, 2])
def test_jitter_is_no_gap(jitter):
    found = clock((ROW + 500 * LATER + np.random.default_rng(0).normal(0, jitter, 3000)) / 250)
    assert found.rate_hz == 250
    np.testing.assert_allclose(found.gaps, [(1500, 500)], atol=6 * jitter)


def test_nor_is_a_late_stamp_but_a_change_of_rate_is_told():
    assert clock(np.where((ROW >= 700) & (ROW < 705), 705, ROW) / 250)[:2] == (250, [])
    assert "uneven" in clock(np.cumsum(1 + 0.25 * LATER) / 1000).notes[0]


def test_times_that_stand_still_need_a_rate():
    with pytest.raises(UserError, match="--rate"):
        clock(np.zeros(100))
    assert "not used" in clock(np.zeros(100), 250).notes[0]


@pytest.mark.parametrize(
    ("values", "gaps"),
    [
        (ROW % 64, []),
        (ROW % 200 + 1, []),
        ((ROW + 100 * LATER) % 256, [(1500, 100)]),
        (ROW % 1500, [(1500, -1500)]),
        (30 * (ROW + 100 * LATER), [(1500, 100)]),
        (np.where(ROW == 9, np.nan, ROW), []),
    ],
)
def test_a_counter_shows_what_was_lost(values, gaps):
    assert counts_rows(values.astype(float), headed_so=True)
    assert counter_gaps(values.astype(float)) == gaps

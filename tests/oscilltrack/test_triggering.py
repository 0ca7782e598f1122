import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oscilltrack.kernels import guard, trigger
from oscilltrack.kernels.records import new


@given(
    st.lists(st.floats(-0.01, 0.2) | st.just(np.nan), max_size=300),
    st.floats(0.002, 0.1),
    st.floats(0.3, 40),
    st.integers(0, 200),
)
def test_no_request_gets_past_the_limits(gaps, min_interval, max_rate, max_pulses):
    state, limits = new(guard.Guard), new(guard.Limits)
    state.armed = True
    limits.min_interval_s = min_interval
    limits.max_rate_hz = max_rate
    limits.max_pulses = max_pulses
    requests = np.nancumsum(gaps) + np.array(gaps) * 0
    passed = np.array([time for time in requests if guard.admit(state, limits, time) == 0])
    assert passed.size <= max_pulses
    assert (np.diff(passed) >= min_interval).all()
    window = max(1, 1 / max_rate)
    assert all(
        ((passed - t >= 0) & (passed - t < window)).sum() <= max(max_rate, 1) for t in passed
    )


def test_a_new_guard_is_disarmed():
    limits = new(guard.Limits)
    limits.max_rate_hz, limits.max_pulses = 10, 10
    assert guard.admit(new(guard.Guard), limits, 1.0) == guard.Verdict.DISARMED


@pytest.mark.parametrize("trusted", [True, False])
def test_the_refractory_period_counts_from_the_last_trusted_passing(trusted):
    state, fired = new(trigger.PhaseTrigger), []
    for time in (0.0, 0.5, 1.0, 1.9):
        fired.append(trigger.passes(state, True, time, 1.0, trusted or time != 0.5))
        trigger.passes(state, False, time + 0.1, 1.0, True)
    assert fired == [True, False, not trusted, True]

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseloop.recordings import open_recording
from phaseloop.replay import replay
from phaseloop.settings import load_settings
from tests.support.engines import landings, make_engine, play, rises
from tests.support.signals import RECORDINGS, TARGETS, offline, rhythm, score, tone

TIMED = {"output.mode": "timed"}


@pytest.mark.parametrize(("name", "worst_deg", "least_rate"), [("m1", 29, 5.5), ("theta", 15, 2.7)])
def test_accuracy_on_real_recordings(data, name, worst_deg, least_rate):
    file, rate, center, half_width = RECORDINGS[name]
    recording = open_recording(data / "signals" / file, rate)
    truth, scores = offline(np.load(recording.path), rate, center, half_width), []
    device = {"output.device": "arduino", "output.port": "not there"}
    for target in TARGETS:
        changes = {"phase.center_hz": center, "phase.half_width_hz": half_width}
        changes |= {"stimulation.target_phase_deg": target, **TIMED, **device}
        scores.append(
            score(landings(replay(recording, load_settings(None, changes))), truth, rate, target)
        )
    error, pulse_rate = np.mean(scores, axis=0)
    assert error <= worst_deg
    assert pulse_rate >= least_rate


@given(
    st.lists(st.integers(1, 300), min_size=1, max_size=4), st.integers(0, 40), st.floats(0.5, 20)
)
def test_limits_hold_and_each_pulse_has_one_marker_on_its_own_line(sizes, max_pulses, max_rate):
    limits = {"stimulation.max_pulses": max_pulses, "stimulation.max_rate_hz": max_rate}
    engine = make_engine({**TIMED, **limits, "calibration.seconds": 1})
    edges, times_s = play(engine, rhythm(4), sizes)[0], landings(engine)
    assert (rises(edges, 1).size, rises(edges, 5).size) == (0, times_s.size)
    assert times_s.size <= max_pulses
    assert (np.diff(times_s) >= 0.8 / 17 - 2e-6).all()
    assert all(((times_s >= t) & (times_s < t + 0.9999)).sum() <= max(max_rate, 1) for t in times_s)


def test_a_pulse_depends_only_on_samples_from_before_it_left():
    whole, changed, x = make_engine(TIMED), make_engine(TIMED), rhythm(8)
    play(whole, x)
    x[5980:] *= -1
    play(changed, x)
    before = [times[times < 5.980 + 0.005].tolist() for times in map(landings, (whole, changed))]
    assert before[0] == before[1] != []


def test_trains_are_not_bound_to_blocks():
    changes = {"stimulation.trigger": "burst_train", "stimulation.train_hz": 130}
    changes |= {"stimulation.min_interval_ms": 5, "stimulation.max_rate_hz": 140}
    engine, x = make_engine(TIMED | changes | {"burst.threshold": "mean_multiple"}), tone(7)
    x[5000:6000] *= 4
    play(engine, x)
    assert landings(engine).size > 120
    np.testing.assert_allclose(np.diff(landings(engine))[10:-10], 1 / 130, atol=2e-6)

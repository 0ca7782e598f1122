import numpy as np
import pytest
from scipy import signal

from phaseloop.errors import UserError
from phaseloop.helper.gates.meters import meter_for
from phaseloop.helper.gates.spans import open_spans
from phaseloop.settings.conditions import conditions_in
from tests.support.engines import landings, make_engine, make_setup, play, reasons
from tests.support.signals import tone

MODES = pytest.mark.parametrize("mode", ["block_edge", "timed"])
TIMES = np.arange(20_000) / 1000


def during(start_s, stop_s):
    return (start_s <= TIMES) & (stop_s > TIMES)


def gated(conditions, second, third=0 * TIMES, **changes):
    engine = make_engine({"state.conditions": conditions, **changes}, channels=3)
    play(engine, np.array([tone(20), second, third]))
    return engine


def assert_only_within(engine, start_s, stop_s, slack_s=0.5):
    times_s = landings(engine)
    assert start_s <= times_s.min() < start_s + slack_s
    assert stop_s - slack_s < times_s.max() <= stop_s


@MODES
def test_a_level_must_have_held(mode):
    speed = 10.0 * (during(4, 5.5) | during(8, 14))
    engine = gated("channel 2 above 5 for 2 s", speed, **{"output.mode": mode})
    assert_only_within(engine, 10, 14.25, 0.7)
    assert "wrong_state" in reasons(engine, "refusal")
    ((start, stop),) = open_spans(engine.of_type("gate"), 20_000)["channel 2 above 5 for 2 s"]
    assert (start, stop) == pytest.approx((10_150, 14_100), abs=150)


def test_conditions_combine_and_the_closed_one_is_named():
    emg = tone(20, hz=90, amplitude=100) * np.where(during(9, 20), 0.1, 1) + 5000
    engine = gated("channel 2 below 1; rms of channel 3 below 20", 3.0 * during(15, 20), emg)
    assert_only_within(engine, 9.3, 15.2, 0.8)
    level, rms = engine.supervisor.state_gates.describe()
    assert (level["open"], level["value"], level["threshold"]) == (False, 3, 1)
    assert level["why"] == "Waiting for channel 2 below 1: it is 3."
    assert rms["value"] == pytest.approx(10 / 2**0.5, rel=0.05)


def test_theta_over_delta_on_another_channel():
    other = np.where(during(6, 14), tone(20, hz=8), tone(20, hz=2.5))
    engine = gated("6-10 Hz over 2-4 Hz on channel 2 above 2 for 1 s", other)
    assert_only_within(engine, 7.5, 15, 1.3)


def test_a_ratio_is_that_of_welchs_band_powers():
    x = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(100_000)) + 300
    meter = meter_for(conditions_in("6-10 over 20-40 above 1")[0], 250)
    values = [meter.take(own) for own in np.split(x, 4000)]
    hz, density = signal.welch(x, 250, nperseg=2500)
    theta, gamma = (density[(hz >= low) & (hz < high)].sum() for low, high in ((6, 10), (20, 40)))
    assert np.nanmean(values) == pytest.approx(theta / gamma, rel=0.1)


@pytest.mark.parametrize("dead", [0.0, np.nan])
def test_a_flat_emg_is_not_a_quiet_one(dead):
    emg = np.where(during(10, 20), dead, tone(20, hz=90, amplitude=5))
    engine = gated("rms of channel 2 below 20", emg)
    assert_only_within(engine, 3, 10.4, 0.8)
    assert "signal is bad" in engine.supervisor.state_gates.describe()[0]["why"]


def test_the_gate_closes_by_itself_if_the_helper_falls_behind():
    engine = make_engine({"state.conditions": "channel 2 above 5"}, channels=2)
    x = np.array([tone(8), np.full(8000, 9)], np.float32)
    play(engine, x[:, :5000])
    for start in range(5000, 8000, 20):
        engine.process(x[:, start : start + 20].copy(), serve=False)
    engine.supervisor.service(8)
    assert_only_within(engine, 3, 5.55, 0.8)


def test_a_new_condition_is_closed_from_the_moment_it_is_set():
    engine, x = make_engine(channels=3), np.array([tone(20), 9 + 0 * TIMES, 0 * TIMES])
    for start, text in enumerate(["channel 2 above 5", "channel 3 above 5", "", "channel 3 > 1"]):
        engine.supervisor.change({"state.conditions": text})
        play(engine, x[:, 5000 * start : 5000 * start + 5000])
    assert set((landings(engine) - 0.006) // 5) == {0, 2}
    spans = open_spans(engine.of_type("gate"), 20_000)
    assert [stop for own in spans.values() for _, stop in own] == [5000]


@MODES
def test_every_lease_must_be_held_and_lapses(mode):
    engine, x = make_engine({"state.leases": "a, B", "output.mode": mode}), tone(20)
    for start in range(0, 20_000, 250):
        now_s, leases = start / 1000, engine.supervisor.leases
        leases.grant("a", 10, now_s)
        if 8 <= now_s <= 12:
            leases.grant("B", 1.0, now_s)
        play(engine, x[start : start + 250], (25,))
    assert_only_within(engine, 8, 13.006)
    assert "no_lease" in reasons(engine, "refusal")
    assert open_spans(engine.of_type("gate"), 0)["lease b"] == [(8025, 13_025)]


@pytest.mark.parametrize(
    ("name", "seconds"), [("b", 1), (None, 1), ("a", 11), ("a", np.nan), ("a", "1")]
)
def test_a_bad_lease_opens_nothing(name, seconds):
    engine = make_engine({"state.leases": "a"})
    with pytest.raises(UserError):
        engine.supervisor.leases.grant(name, seconds, 4.0)
    play(engine, tone(5))
    assert not engine.of_type("pulse")


@MODES
def test_a_pause_follows_each_run_of_pulses(mode):
    changes = {"stimulation.pause_after": 3, "stimulation.pause_s": 1.5, "output.mode": mode}
    engine = make_engine(changes)
    play(engine, tone(15))
    long = np.diff(landings(engine)) >= 1.5 - 1e-6
    assert long.size > 12
    assert long.tolist() == [index % 3 == 2 for index in range(long.size)]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("6–10Hz / 1-4 Hz > 2,5 for 3s", "6-10 Hz over 1-4 Hz above 2.5 for 3 s"),
        ("Channel 2 is below -0.5", "channel 2 below -0.5"),
        ("rms channel 3 < 1e2 and channel 2 > 0", "RMS of channel 3 below 100; channel 2 above 0"),
    ],
)
def test_conditions_are_read_as_meant(text, meant):
    assert "; ".join(map(str, conditions_in(text))) == meant
    assert conditions_in(meant) == conditions_in(text)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("theta is high", "Write it like"),
        ("channel 2 above 1 or channel 3 above 1", "Write it like"),
        ("channel 2 above 1,000", "without a comma"),
        ("channel 9 above 1", "from 1 to 3"),
        ("10-6 over 1-4 above 2", "something higher"),
        ("6-600 over 1-4 above 2", "must end below"),
        ("rms of channel 2 below 0", "always above 0"),
    ],
)
def test_a_condition_that_cannot_be_is_refused(text, remedy):
    with pytest.raises(UserError, match=remedy):
        make_setup({"state.conditions": text}, channels=3)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phaseloop.node.kernels.codes import Delivery
from phaseloop.outputs.pulser import Pulser
from tests.support.engines import make_engine
from tests.support.signals import miss_deg, rhythm, tone

TIMED = {"output.mode": "timed", "output.clock": "host", "calibration.seconds": 1}


class Bench:
    """The real kernel and pulser, on a clock that the test turns."""

    holds_high = True

    def __init__(self, changes=None):
        self.engine, self.now_s, self.fired_s, self.high = (
            make_engine(TIMED | (changes or {})),
            0.0,
            [],
            False,
        )
        self.pulser = Pulser(self, self.engine.node.memory._asdict(), lambda: self.now_s)

    def fire(self):
        assert not self.high
        self.fired_s.append(self.now_s)
        self.high = True

    def lower(self):
        self.high = False

    def run_until(self, end_s):
        while self.now_s < end_s:
            self.now_s = min(self.now_s + np.clip(self.pulser.act(), 2e-5, 2e-3), end_s)

    def play(self, x, asleep=lambda block: False):
        for number, block in enumerate(x[: x.size // 23 * 23].reshape(-1, 1, 23)):
            arrival_s = (self.engine.samples + 22) / 1000
            if not asleep(number):
                self.run_until(arrival_s)
            self.now_s = arrival_s
            self.engine.process(block.copy(), arrival_s)

    def outcomes(self):
        return [Delivery(code) for code in self.engine.supervisor.link.deliveries.read()["outcome"]]


def test_every_cycle_gets_one_pulse_on_target():
    bench = Bench({"stimulation.target_phase_deg": 135})
    bench.play(tone(5))
    landed_s = np.array(bench.fired_s) + 0.005
    assert np.abs(miss_deg(360 * 17 * landed_s, 135))[1:].max() < 8
    assert set(np.round(np.diff(landed_s) * 17)) == {1}
    journalled_s = [pulse["landing_s"] for pulse in bench.engine.of_type("pulse")]
    np.testing.assert_allclose(journalled_s[: landed_s.size], landed_s, atol=1e-4)


def test_a_newer_forecast_replaces_a_pending_one():
    bench, deadlines = Bench(), {}
    plan, x = bench.engine.node.memory.plan[0], rhythm(6)
    for start in range(0, 5980, 23):
        bench.play(x[start : start + 23])
        for number in range(plan["standing"] + 1, plan["last"] + 1):
            deadlines.setdefault(number, []).append(plan["deadlines_s"][number % 256])
    assert sum(len(set(own)) > 1 for own in deadlines.values()) > 10
    newest_s = [deadlines[number + 1][-1] for number in range(len(bench.fired_s))]
    np.testing.assert_allclose(bench.fired_s, newest_s, atol=1e-4)


@given(st.sets(st.integers(40, 130)), st.floats(20, 150))
def test_late_pulses_are_dropped_and_counted_and_none_is_doubled(naps, interval_ms):
    bench = Bench({"stimulation.min_interval_ms": interval_ms})
    bench.play(rhythm(3.3), naps.__contains__)
    bench.run_until(bench.now_s + 0.001)
    outcomes, pulses = bench.outcomes(), bench.engine.of_type("pulse")
    assert len(outcomes) == len(pulses)
    delivered = [
        p for p, outcome in zip(pulses, outcomes, strict=True) if outcome == Delivery.DELIVERED
    ]
    late_s = np.array(bench.fired_s) + 0.005 - [pulse["landing_s"] for pulse in delivered]
    assert (np.abs(late_s) <= 0.0021).all()
    assert (np.diff(bench.fired_s) >= max(interval_ms / 1000 - 1e-9, 0.8 / 17 - 0.0021)).all()


@pytest.mark.parametrize("disarm", [True, False])
def test_pending_pulses_stop_at_once_on_disarming_and_soon_without_blocks(disarm):
    bench, x = Bench(), tone(3)
    plan = bench.engine.node.memory.plan[0]
    while not (bench.fired_s and plan["last"] > plan["standing"]):
        bench.play(x[bench.engine.samples :][:23])
    before = len(bench.fired_s)
    if disarm:
        bench.engine.supervisor.disarm()
    bench.run_until(bench.now_s + 2)
    assert len(bench.fired_s) - before == (0 if disarm else 1)
    assert not bench.high

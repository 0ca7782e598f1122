import numpy as np
import pytest

from oscilltrack import Conditioning
from phaseloop.neurofeedback.sensors import Sensors
from phaseloop.settings import load_settings

SHAPES = {
    "linear": lambda u: u,
    "cosine": lambda u: (1 - np.cos(np.pi * u)) / 2,
    "exponential": lambda u: 1 - np.exp(-3 * u),
}


def sensors_with(trace, rate, **wanted):
    design = Conditioning(rate)
    frames = np.convolve(trace, design.taps)[design.factor - 1 : trace.size : design.factor]
    settings = load_settings(None, {f"neurofeedback.{key}": value for key, value in wanted.items()})
    sensors = Sensors(settings.neurofeedback, rate)
    sensors.take(frames.size * design.factor - 1, [1], [frames.tolist()])
    return sensors


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("rate", "sign"), [(1000, 1), (2048, -1), (30_000, 1)])
def test_reaction_times_are_right_to_2_ms(shape, rate, sign):
    random, times = np.random.default_rng(0), np.arange(3 * rate) / rate
    for _ in range(20):
        onset_s, rise_s = random.uniform(1.15, 2), random.uniform(0.08, 0.2)
        force = 8 * SHAPES[shape](np.clip((times - onset_s) / rise_s, 0, 1))
        trace = 3 + sign * force + 0.01 * random.standard_normal(times.size)
        found_s = sensors_with(trace, rate, force_channel=1).pinch_onset_s("left", sign * 10, 1.0)
        assert found_s == pytest.approx(onset_s, abs=0.002)


def test_a_pinch_must_pass_half_the_maximum():
    times = np.arange(3000) / 1000
    sensors = sensors_with(4.9 * (times > 1.4) + 0.01 * np.sin(999 * times), 1000, force_channel=1)
    assert sensors.pinch_onset_s("left", 10, 1.0) is None
    assert sensors.maximum_force("left", 1.0) == pytest.approx(4.9, abs=0.02)
    assert sensors.maximum_force("left", 2.0) is None
    assert sensors.pinched_between("left", 10, 1.0, 1.5)
    assert not sensors.pinched_between("left", 10, 1.0, 1.3)


def test_movement_and_light():
    trace = np.random.default_rng(0).standard_normal(9000) + 980
    trace[6000:6200] += 8 * np.sin(np.arange(200))
    trace[8030:] -= 100
    sensors = sensors_with(trace, 1000, movement_channels="1", photodiode_channel=1)
    sensors.learn_rest(0.1, 3)
    assert (sensors.moved(3, 5.9), sensors.moved(3, 7)) == (False, True)
    assert sensors.light_s(8.0) == pytest.approx(8.0295, abs=0.0005)
    assert sensors.light_s(4.0) is None


@pytest.mark.parametrize("shape", [*SHAPES.values(), lambda u: 10 * u**3 - 15 * u**4 + 6 * u**5])
@pytest.mark.parametrize("rise_s", [0.04, 0.3, 0.6])
def test_slow_and_fast_pinches_are_right_to_10_ms(shape, rise_s):
    random, times = np.random.default_rng(0), np.arange(3000) / 1000
    for onset_s in random.uniform(1.2, 1.8, 5):
        force = 8 * shape(np.clip((times - onset_s) / rise_s, 0, 1))
        sensors = sensors_with(force + random.normal(0, 0.02, times.size), 1000, force_channel=1)
        assert sensors.pinch_onset_s("left", 10, 1.0) == pytest.approx(onset_s, abs=0.01)

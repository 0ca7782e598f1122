import numpy as np
import pytest

from phaseloop.errors import UserError
from phaseloop.recordings import open_recording
from phaseloop.replay import replay
from phaseloop.rig.create import create_rig
from phaseloop.settings import load_settings
from tests.support.endurance import kept_through_a_night
from tests.support.engines import landings, make_engine, make_setup, play
from tests.support.nights import score_night
from tests.support.signals import miss_deg, tone

SLOW = {"phase.center_hz": 1, "phase.half_width_hz": 0.5, "calibration.seconds": 40}


@pytest.mark.parametrize(
    ("hz", "rate", "changes"),
    [
        (0.5, 100, {"phase.center_hz": 0.5, "phase.half_width_hz": 0.25}),
        (0.7, 100, {"output.latency_ms": 400, "output.mode": "timed"}),
        (1.15, 2000, {}),
        (1.0, 100, {"phase.estimator": "oscilltrack"}),
        (1.0, 100, {"phase.estimator": "zero_crossing"}),
    ],
)
def test_a_slow_wave_is_hit_at_its_target(hz, rate, changes):
    engine = make_engine(SLOW | {"stimulation.target_phase_deg": 90} | changes, rate=rate)
    play(engine, tone(70, rate, hz) + 400, (rate // 20,))
    misses = miss_deg(360 * hz * landings(engine), 90)
    assert misses.size > 0.7 * 30 * hz
    assert abs(misses.mean()) < 12
    assert np.abs(misses).max() < 35


def test_a_long_latency_is_refused_for_a_fast_band_alone():
    make_setup(SLOW | {"output.latency_ms": 600})
    with pytest.raises(UserError, match="from 0 to 150 ms"):
        make_setup({"output.latency_ms": 151})


def test_the_slow_oscillation_preset_on_a_scored_night(data):
    found = score_night(data / "signals", "slow_oscillation", block_ms=100)
    assert found["error_deg"] <= 28
    assert found["in_n2_n3"] >= 0.95
    assert found["per_minute"] >= 3
    assert found["sham"] == pytest.approx(found["pulses"], rel=0.25)


@pytest.mark.slow
def test_a_night_takes_no_more_memory_than_its_first_hour(tmp_path):
    (early, some), (late, many) = kept_through_a_night(tmp_path, [1, 10])
    assert many > 8 * some > 1000
    assert late - early < 200_000


@pytest.mark.parametrize("preset", ["slow_oscillation", "spindle"])
@pytest.mark.every(2)
def test_a_new_sleep_rig_fires_on_its_own_simulated_signal(tmp_path, preset):
    create_rig(tmp_path, preset)
    settings = load_settings(tmp_path / "phaseloop.toml", {"protocol.kind": "none"})
    (played,) = tmp_path.rglob("structure.oebin")
    engine = replay(open_recording(played), settings, 50, seconds=150)
    assert len(engine.of_type("pulse")) > 2

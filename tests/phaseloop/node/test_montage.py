import numpy as np
import pytest

from phaseloop.engine import Engine
from phaseloop.errors import UserError
from phaseloop.system.folders import RigFolder
from tests.support.engines import landings, make_engine, make_setup, play
from tests.support.heads import head
from tests.support.signals import offline, score, tone

LEARNT = {"input.montage_channels": "1-8", "input.montage": "learnt", "calibration.seconds": 12}


@pytest.mark.parametrize("rate", [250, 30_000])
@pytest.mark.parametrize(
    ("changes", "by_hand"),
    [
        ({"montage": "weights", "weights": "1: 2, 3-4: -0.5"}, lambda x: 2 * x[0] - x[2:4].mean(0)),
        ({"montage": "average", "montage_channels": "1-70"}, lambda x: x[0] - x.mean(0)),
        ({"montage": "laplacian", "montage_channels": "2, 69"}, lambda x: x[0] - x[1::67].mean(0)),
    ],
)
def test_a_montage_is_the_sum_made_by_hand(changes, by_hand, rate):
    noise = np.random.default_rng(0).standard_normal((70, round(4.5 * rate)), np.float32)
    x = 5 * noise + 1000 * noise[:, :1]
    x[0] += tone(4.5, rate)
    summed = make_engine(
        {f"input.{key}": own for key, own in changes.items()}, channels=70, rate=rate
    )
    plain, sizes = make_engine(rate=rate), (rate // 43, 1, rate // 5)
    play(summed, x, sizes)
    play(plain, by_hand(x.astype(float)), sizes)
    assert summed.frames["raw"] == pytest.approx(plain.frames["raw"], abs=0.01)
    assert landings(summed).tolist() == landings(plain).tolist() != []


@pytest.mark.parametrize(
    ("channel", "target", "rate"), [(1, 0, 1000), (2, 180, 1000), (1, 0, 4000)]
)
@pytest.mark.every(3)
def test_a_learnt_filter_hits_the_named_channels_peak_after_every_refit(channel, target, rate):
    x, source = head(46, rate)
    alone = make_engine(
        {"input.channel": channel, "calibration.seconds": 12}, channels=8, rate=rate
    )
    learnt = make_engine(LEARNT | {"input.channel": channel}, channels=8, rate=rate)
    for engine in (alone, learnt):
        play(engine, x[:, : 22 * rate], (23 * rate // 1000,))
        engine.supervisor.recalibrate()
        engine.supervisor.arm()
        play(engine, x[:, 22 * rate :], (23 * rate // 1000,))
    truth, times_s = offline(source, rate, 17, 5), landings(learnt)
    assert len(learnt.of_type("montage")) == 2
    assert score(landings(alone), truth, rate, target, 12)[0] > 40
    for part in (times_s[times_s < 22], times_s[times_s > 34]):
        assert score(part, truth, rate, target, 12)[0] < 35


def test_a_saved_baseline_gives_the_same_weights(tmp_path):
    rig, (x, _) = RigFolder(tmp_path / "phaseloop.toml"), head(14)
    first = make_engine(LEARNT, channels=8, rig=rig)
    play(first, x)
    (saved,) = tmp_path.rglob("*.npz")
    again = Engine(make_setup(LEARNT | {"calibration.file": str(saved)}, channels=8), rig)
    play(again, x[:, :3000])
    assert again.supervisor.weights == first.supervisor.weights
    assert again.of_type("pulse")
    with pytest.raises(UserError, match="montage"):
        Engine(make_setup({"calibration.file": str(saved)}, channels=8), rig)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x: 0 * x, "flat"),
        (lambda x: np.nan * x, "not_finite"),
        (lambda x: 300 * x, "artefact"),
    ],
)
@pytest.mark.parametrize("bad", [3, 66])
def test_a_bad_electrode_stops_the_pulses_and_is_named(spoil, reason, bad):
    x = 10 * np.random.default_rng(0).standard_normal((70, 12_000))
    x[0] += tone(12)
    x[bad - 1, 5000:8000] = spoil(x[bad - 1, 5000:8000])
    engine = make_engine(
        {"input.montage_channels": "1-70", "input.montage": "average"}, channels=70
    )
    play(engine, x)
    times_s, fault = landings(engine), engine.of_type("fault")[0]
    assert (fault["reason"], fault["channel"]) == (reason, bad)
    assert f"Channel {bad} " in fault["message"]
    assert not ((times_s > 5.5) & (times_s < 8)).any()
    assert (times_s < 5).any()
    assert (times_s > 10).any()


def test_an_electrode_that_is_dead_from_the_start_is_named():
    x, _ = head(14)
    x[4] = 0
    engine = make_engine(LEARNT, channels=8)
    play(engine, x)
    assert not engine.of_type("pulse")
    assert any("Channel 5 " in own["message"] for own in engine.of_type("fault"))


def test_what_all_electrodes_pick_up_is_no_fault_of_their_difference():
    x = 10 * np.random.default_rng(0).standard_normal((5, 8000))
    x[0] += tone(8)
    x[:, 5000:5100] += 500 * np.hanning(100)
    engine = make_engine(
        {"input.montage_channels": "2-5", "input.montage": "laplacian"}, channels=5
    )
    play(engine, x)
    assert not engine.of_type("fault")


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"montage": "learnt"}, "list its electrodes"),
        ({"montage": "weights", "weights": "2: 1"}, "one of input.weights"),
        ({"weights": "1: 1, 1: 2"}, "each channel once"),
        ({"weights": "1: nan"}, "each channel once"),
        ({"montage": "average", "montage_channels": "1-257"}, "256 channels"),
        ({"montage": "average", "montage_channels": "1-9"}, "from 1 to 8"),
        ({"montage": "average", "montage_channels": "1-4", "reference_channel": 2}, "Make that 0"),
    ],
)
def test_a_montage_that_cannot_be_is_refused(changes, remedy):
    with pytest.raises(UserError, match=remedy):
        make_setup({f"input.{key}": own for key, own in changes.items()}, channels=8)


def test_a_sign_that_the_named_channel_cannot_tell_is_not_guessed():
    x, _ = head(14)
    x[7] = 30 * np.random.default_rng(1).standard_normal(14_000)
    engine = make_engine(LEARNT | {"input.channel": 8}, channels=8)
    play(engine, x)
    weights = np.array([*engine.supervisor.weights.values()])
    assert abs(np.corrcoef(weights @ x, head(14)[1])[0, 1]) < 0.3
    assert any("channel 8" in own["message"] for own in engine.of_type("warning"))

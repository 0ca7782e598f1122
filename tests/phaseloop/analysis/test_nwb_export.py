import json

import numpy as np
import pynwb
import pytest
from nwbinspector import Importance, inspect_nwbfile

from phaseloop.recordings import open_recording
from tests.support.recorded import stimulated
from tests.support.sittings import SHORT, Sitting

DETAILS = ("id=R7", "species=Rattus norvegicus", "sex=F", "age=P90D")
FLAGS = ("--nwb", *(word for own in DETAILS for word in ("--subject", own)))


def critical(path):
    return list(inspect_nwbfile(path, importance_threshold=Importance.CRITICAL))


def test_a_session_holds_its_signal_true_pulse_times_epochs_and_settings(report, tmp_path):
    changes = {"protocol.kind": "on_off", "protocol.on_s": 2, "protocol.off_s": 2}
    rig = stimulated(tmp_path, 20, changes | {"loopback.channel": 4}, latency_ms=9)
    folder = rig.save(start=1000)
    report(folder, *FLAGS)
    path = report.out / "session.nwb"
    assert not critical(path)
    with pynwb.NWBHDF5IO(path) as io:
        file = io.read()
        landed_s = file.intervals["pulses"]["start_time"][:] + 0.5
        assert landed_s == pytest.approx(rig.landings_s[: len(landed_s)], abs=0.001)
        assert len(landed_s) >= len(rig.landings_s) - 1 > 10
        assert set(file.epochs["trial_type"][:]) == {"on_epoch", "off_epoch"}
        assert len(file.intervals["bursts"])
        assert json.loads(file.data_collection)["settings"]["protocol"]["on_s"] == 2
    ours, theirs = (open_recording(own).read(0, 10**9, [1]) for own in (path, folder))
    np.testing.assert_allclose(ours, theirs, 1e-6)


@pytest.mark.slow
def test_trials_are_exported_and_lacking_details_are_asked_for(report, tmp_path):
    sitting = Sitting(tmp_path / "rig", "he2020", SHORT, recorded=True).run()
    sitting.wait(5)
    assert "--subject age=" in report(sitting.rig.save(), *FLAGS[:-2])["warnings"][-1]
    with pynwb.NWBHDF5IO(report.out / "session.nwb") as io:
        trials = io.read().trials.to_dataframe()
    assert trials["score"].tolist() == [own["score"] for own in sitting.trials]
    assert trials["start_time"].tolist() == pytest.approx(
        [own["feedback_start_s"] for own in sitting.trials], abs=0.002
    )


def test_a_wrong_detail_is_explained_before_any_work(cli, tmp_path):
    code, printed = cli("report", tmp_path, "--nwb", "--subject", "age=3 months")
    assert (code, "P90D" in printed) == (1, True)

import shutil

import numpy as np
import pytest

from phaseloop.analysis.alignment.aligned import AlignedRecording, Choices
from phaseloop.errors import UserError
from phaseloop.recordings import open_recording
from tests.support.recorded import stimulated

RATE = 2000


def aligned(folder, **choices):
    return AlignedRecording(open_recording(folder), Choices(**choices), "it")


def true_samples(rig, start=0, stop=np.inf):
    samples = np.array(rig.landings_s) * RATE
    return samples[(samples >= start) & (samples < min(stop, rig.engine.samples))] - start


def pulse_samples(found):
    return found.of_type("pulse")["sample"].to_numpy()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """Its folder also holds another session's journal."""
    folder = tmp_path_factory.mktemp("rig")
    stimulated(folder, 12, seed=1)
    return stimulated(folder, 30)


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"start": 20_011, "stop": 40_000},
        {"start": 41_234, "offset": 987_654},
        {"start": 23_456, "offset": 987_654, "ttl": False},
    ],
    ids=["whole", "a part", "numbered from elsewhere", "killed"],
)
def test_pulses_are_placed_where_they_landed(rig, saved, request):
    found = aligned(rig.save(request.node.name, **saved))
    start = saved.get("start", 0)
    assert found.alignment.journal_span[0] == start
    wanted = true_samples(rig, start, saved.get("stop", np.inf))
    assert pulse_samples(found) == pytest.approx(wanted, abs=1)
    assert set(found.of_type("pulse")["source"]) == {"journal"}
    assert ("recovered from the journal" in found.provenance) == ("ttl" in saved)


def test_a_recording_without_pulses_is_matched_by_its_signal(rig):
    found = aligned(rig.save("quiet", start=1001, stop=14_000, offset=55_555))
    assert (found.alignment.journal_span, len(found.of_type("pulse"))) == ((1001, 14_000), 0)


def test_samples_lost_on_the_way_to_disk_shift_nothing(rig):
    true = true_samples(rig)
    wanted = np.r_[true[true < 30_000], true[true >= 33_000] - 3000]
    found = aligned(rig.save("gap", lost=(30_000, 33_000)))
    assert pulse_samples(found) == pytest.approx(wanted, abs=1)


def test_the_loopback_overrules_a_wrong_latency(tmp_path):
    rig = stimulated(tmp_path, 20, {"loopback.channel": 4}, latency_ms=12)
    found = aligned(rig.save(start=777))
    assert set(found.of_type("pulse")["source"]) == {"loopback"}
    assert pulse_samples(found) == pytest.approx(true_samples(rig, 777), abs=1)


def test_another_sessions_journal_is_refused(rig):
    other = min(rig.folder.glob("journals/*"))
    with pytest.raises(UserError, match="does not fit"):
        aligned(rig.save("other"), journal=other)


def test_two_journals_that_fit_are_refused_until_one_is_named(tmp_path):
    for _ in range(2):
        rig = stimulated(tmp_path, 12)
    first, second = sorted(tmp_path.glob("journals/*"))
    second.write_bytes(second.read_bytes().replace(b'"started":"20', b'"started":"19'))
    folder = rig.save()
    with pytest.raises(UserError, match=r"ambiguous.*--journal"):
        aligned(folder)
    assert aligned(folder, journal=first).alignment.timeline.path == first


def test_without_a_journal_a_line_is_scored_alone(rig, tmp_path_factory):
    moved = shutil.move(rig.save("moved"), tmp_path_factory.mktemp("elsewhere"))
    assert "--line" in aligned(moved).notes[0]
    found = aligned(moved, line=1, latency_ms=23.22 + 5)
    assert pulse_samples(found) == pytest.approx(true_samples(rig), abs=2)
    with pytest.raises(UserError, match=r"Lines that do: 1 \("):
        aligned(moved, line=9)

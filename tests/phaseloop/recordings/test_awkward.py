import json
import re

import numpy as np
import pytest
import scipy.io

from phaseloop.errors import UserError
from phaseloop.recordings import Gap, open_recording
from tests.support import formats
from tests.support.formats import RATE, RISES, SAMPLES, TRUTH


def is_true(recording, first=0, atol=0.2):
    return np.allclose(recording.read(0, SAMPLES, [1, 2]), TRUTH[:, first:], atol=atol)


def told(recording):
    return " ".join(recording.notes)


def test_a_twin_devices_edges_stay_with_its_own_stream(tmp_path):
    formats.add_source(folder := formats.binary(tmp_path), "Board-102.a", [(9, 3, True)], True)
    assert open_recording(folder, stream="Board-100.a").rises(3).tolist() == RISES


def test_so_do_those_of_a_device_whose_samples_were_not_recorded(tmp_path):
    formats.add_source(folder := formats.binary(tmp_path), "Board-102.a", [(9, 3, True)])
    (folder / "sync_messages.txt").write_text("Start Time for Board (102) - a @ 1000 Hz: 0\n")
    assert [edge.sample for edge in open_recording(folder).edges() if edge.state] == RISES


def test_two_sources_on_one_line_are_kept_apart_and_the_plugin_keeps_its_number(tmp_path):
    formats.add_source(folder := formats.binary(tmp_path), "Python_Processor-101.a", [(9, 3, True)])
    recording = open_recording(folder)
    assert (recording.rises(3).tolist(), recording.rises(103).tolist()) == ([9], RISES)
    assert "--line 103 that of Board-100.a" in told(recording)


def test_lost_ttl_files_are_named_and_a_torn_header_costs_nothing(tmp_path):
    folder = formats.binary(tmp_path)
    numbers = next(folder.glob("continuous/*/sample_numbers.npy"))
    numbers.write_bytes(numbers.read_bytes().replace(b",), }", b"     "))
    assert (open_recording(folder).rises(3).tolist(), open_recording(folder).notes) == (RISES, [])
    next(folder.rglob("states.npy")).write_bytes(bytes(200))
    assert "states.npy is missing or damaged" in told(open_recording(folder))


def test_an_analogue_input_without_a_unit_counts_in_volts(tmp_path):
    structure = formats.binary(tmp_path) / "structure.oebin"
    about = json.loads(structure.read_text())
    second = about["continuous"][0]["channels"][1]
    second |= {"units": "", "bit_volts": second["bit_volts"] / 1e6}
    structure.write_text(json.dumps(about))
    assert is_true(open_recording(structure))


def test_so_does_one_in_the_guis_nwb(tmp_path):
    assert is_true(open_recording(formats.gui_nwb(tmp_path, 0.195 / 1e6)))


@pytest.mark.parametrize(
    "write", [formats.binary, formats.legacy, formats.brainvision, formats.edf]
)
def test_names_may_be_in_capitals(tmp_path, write):
    path = write(tmp_path)
    for own in sorted(tmp_path.rglob("*"), reverse=True):
        own.rename(own.with_name(own.name.upper()))
    recording = open_recording(tmp_path / path.name.upper() if path.suffix else tmp_path)
    assert (is_true(recording), recording.rises(3).tolist()) == (True, RISES)


@pytest.mark.parametrize(
    ("files", "names", "events"),
    [
        (("100_9_2", "100_10_2"), ("Right", "Left"), "all_channels_2"),
        (("100_Rhythm_A-2", "100_Rhythm_B-1"), ("A_2", "B_1"), "100_Rhythm"),
    ],
)
def test_older_files_keep_their_order_and_edges_however_they_are_named(
    tmp_path, files, names, events
):
    recording = open_recording(formats.legacy(tmp_path, files, names, events))
    assert (recording.channel_names, recording.rises(3).tolist()) == (list(names), RISES)


def test_an_older_channel_that_starts_late_is_aligned(tmp_path):
    recording = open_recording(formats.legacy(tmp_path, skip=(0, 2)))
    assert is_true(recording, 2048)
    assert recording.rises(3).tolist() == [at - 2048 for at in RISES[1:]]
    assert "all channels hold" in told(recording)


@pytest.mark.parametrize("slow_hz", [125, 400])
def test_a_slow_edf_channel_keeps_its_phase_wherever_a_read_begins(tmp_path, slow_hz):
    def wave(rate):
        return 60 + 90 * np.cos(2 * np.pi * 21 * np.arange(SAMPLES * rate // RATE) / rate)

    rows = [("C3", wave(slow_hz), slow_hz), ("EMG", TRUTH[1], RATE)]
    recording = open_recording(formats.edf(tmp_path, rows=rows))
    for start, stop in ((200, 15_000), (3333, 3400), (961, 1279)):
        np.testing.assert_allclose(
            recording.read(start, stop, [1])[0], wave(RATE)[start:stop], atol=0.5
        )
    assert "C3: sampled more slowly" in told(recording)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("UV", 1), ("microV", 1), ("mv", 1e-3), ("Volts", 1e-6), ("", 1e-6), ("nV", 1e3)],
)
def test_units_are_heeded_however_they_are_spelt(tmp_path, unit, factor):
    for write in (formats.edf, formats.xdf):
        recording = open_recording(write(tmp_path, unit=unit, factor=factor))
        assert is_true(recording, atol=0.5)
        assert ("taken as volts" in told(recording)) == (not unit)
    assert is_true(open_recording(formats.brainvision(tmp_path, "uv")))


def test_an_edf_with_a_pause_latin_1_and_a_lost_end(tmp_path):
    path = formats.edf(tmp_path, notes=[(1, "XXffnen"), (9, "late")])
    content = (
        path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"XXffnen\x14", b"\xd6ffnen\x14\0")
    )
    content = re.sub(rb"\+1(\d[\d.]*\x14\x14)", rb"+2\1", content)  # 10 s later from 10.24 s on
    path.write_bytes(content[:-3000])
    recording = open_recording(path)
    assert list(recording.gaps) == [Gap(10_240, 10_000)]
    assert [own for own in recording.markers() if "TTL" not in own.label] == [
        (1, "Öffnen"),
        (9, "late"),
    ]
    assert "cut short" in told(recording)


def test_brainvision_files_that_were_renamed_or_lost(tmp_path):
    formats.brainvision(tmp_path)
    for own in list(tmp_path.iterdir()):
        own.rename(own.with_stem("Jörg"))
    recording = open_recording(tmp_path / "Jörg.eeg")
    assert (is_true(recording), recording.markers()[0].label) == (True, "Comment/Öffnen")
    assert "Jörg.eeg is read instead" in told(recording)
    (tmp_path / "Jörg.vmrk").unlink()
    assert "no markers" in told(open_recording(tmp_path / "Jörg.vhdr"))


def test_markers_on_another_clock_are_left_out_and_said_to_be(tmp_path):
    assert open_recording(formats.xdf(tmp_path)).markers() == [(pytest.approx(2), "cue")]
    recording = open_recording(formats.xdf(tmp_path, markers_from_s=1.7e9))
    assert (recording.markers(), "another clock" in told(recording)) == ([], True)


def test_pauses_in_nwb_and_neuralynx_are_gaps_that_events_keep_their_place_across(tmp_path):
    recording = open_recording(
        formats.nwb(tmp_path, 5 + np.arange(SAMPLES) / RATE + 2 * (np.arange(SAMPLES) >= 4000))
    )
    assert (recording.rate_hz, list(recording.gaps)) == (RATE, [Gap(4000, 2000)])
    assert recording.markers() == [(pytest.approx(8), "trials")]
    recording = open_recording(formats.neuralynx(tmp_path, 3_000_000))
    assert (list(recording.gaps), recording.rises(3).tolist()) == ([Gap(8192, 3000)], RISES)
    assert is_true(recording)


def test_a_matlab_variable_and_its_rate_can_be_named(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"lfp": TRUTH, "lfp_old": TRUTH[::-1]})
    with pytest.raises(UserError, match=r"(?s)--stream 1 .*lfp.*--stream 2 .*lfp_old"):
        open_recording(path)
    with pytest.raises(UserError, match="--rate"):
        open_recording(path, stream="lfp")
    assert is_true(open_recording(path, RATE, "lfp"))


@pytest.mark.parametrize(
    ("heading", "first"),
    [
        ("Unnamed: 0,C3,C4", np.arange(300)),
        (",C3,C4", 7 + np.arange(300)),
        ("Sample Index,C3,C4", np.arange(300) % 256),
        ("Zeile,C3,C4", np.arange(300)),
        ("LSL Timestamp,C3,C4", 1e4 + np.arange(300) / RATE),
        ("Time [msec],C3,C4", np.arange(300)),
        ("", np.arange(300) / RATE),
    ],
)
def test_a_column_that_counts_is_no_channel_and_an_error_cell_keeps_its_row(
    tmp_path, heading, first
):
    rows = [[f"{own:.9g}" for own in row] for row in np.c_[first, TRUTH.T[:300]]]
    rows[100][1] = "#DIV/0!"
    (path := tmp_path / "a.csv").write_text("\n".join([heading, *map(",".join, rows)]))
    wanted = TRUTH[:, :300].copy()
    wanted[0, 100] = np.nan
    np.testing.assert_allclose(open_recording(path, RATE).read(0, 300, [1, 2]), wanted, atol=1e-3)

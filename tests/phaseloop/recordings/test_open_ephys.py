import shutil

import numpy as np
import pytest
from neo.rawio import OpenEphysBinaryRawIO

from phaseloop.errors import UserError
from phaseloop.recordings import Edge, Gap, open_recording
from tests.support.recorded import write_binary
from tests.support.signals import rhythm


@pytest.mark.parametrize(
    ("name", "stream", "rate", "samples", "edges"),
    [
        ("openephys_1.0", None, 30_000, 185_832, 75),
        ("openephys_0.6", 1, 40_000, 131_362, 128),
        ("openephys_0.6_legacy", None, 40_000, 133_120, 128),
        ("openephys_0.5", 1, 40_000, 122_496, 24),
    ],
)
def test_samples_and_edges_are_those_of_the_library(data, name, stream, rate, samples, edges):
    from open_ephys.analysis import Session

    recording = open_recording(data / "formats" / name, stream=stream)
    assert (recording.rate_hz, recording.samples, len(recording.edges())) == (rate, samples, edges)
    theirs = Session(str(min((data / "formats" / name).glob("Record*")))).recordings[0]
    wanted = theirs.continuous[0].get_samples(1000, 5000, np.array([0, 2]))
    assert recording.read(1000, 5000, [1, 3]) == pytest.approx(wanted.T, rel=1e-5)
    numbers = {edge.sample + recording.first_sample_number for edge in recording.edges()}
    assert numbers <= set(theirs.events["sample_number"])


def test_each_probe_is_read_as_neo_reads_it(data):
    reader = OpenEphysBinaryRawIO(folder := data / "formats/openephys_0.6_neuropixels")
    reader.parse_header()
    for index, name in enumerate(reader.header["signal_streams"]["name"]):
        counts = reader.get_analogsignal_chunk(0, 0, 0, 100, index)
        wanted = reader.rescale_signal_raw_to_float(counts, stream_index=index)[:, 0]
        ours = open_recording(folder, stream=name.partition("#")[2]).read(0, 100, [1])[0]
        assert ours == pytest.approx(wanted * (1e6 if "DAQ" in name else 1), 1e-5)


def test_an_edge_lies_at_the_sample_that_the_plugin_marked(data):
    recording = open_recording(data / "formats/openephys_1.0")
    marks = recording.read(0, recording.samples, [4])[0]
    assert recording.rises(1).tolist() == np.flatnonzero(marks > marks.max() / 2).tolist()


def test_any_level_of_the_folders_will_do(data):
    root = data / "formats/openephys_1.0"
    paths = [own for own in root.rglob("*") if "MessageCenter" not in own.parts]
    assert {open_recording(own).samples for own in paths} == {185_832}


def test_several_streams_are_listed_with_their_flag(data):
    with pytest.raises(UserError, match=r"(?s)--stream 1 .*Node 101.*--stream 2 .*Node 105"):
        open_recording(data / "formats/openephys_0.6")


def test_a_killed_guis_recording_opens_and_is_left_as_it_was(data, tmp_path):
    copy = shutil.copytree(data / "formats/openephys_1.0_killed", tmp_path / "killed")
    before = {own: own.read_bytes() for own in copy.rglob("*") if own.is_file()}
    recording = open_recording(copy)
    assert recording.read(0, 10**9, [1]).shape == (1, 176_128)
    assert (recording.edges(), "not closed" in recording.notes[0]) == ([], True)
    assert {own: own.read_bytes() for own in copy.rglob("*") if own.is_file()} == before


@pytest.fixture
def folder(tmp_path):
    numbers = np.r_[500:1500, 1700:2700]
    edges = [(600, 1, True), (1600, 1, False), (1800, 2, True)]
    return write_binary(tmp_path / "r", rhythm(2)[None], 1000, edges, numbers)


def test_edges_keep_their_place_across_a_gap(folder):
    recording = open_recording(folder)
    assert list(recording.gaps) == [Gap(1000, 200)]
    assert recording.edges() == [Edge(100, 1, True), Edge(1100, 2, True)]
    assert np.flatnonzero(np.isnan(recording.read_pair(0, 2000, (1, 0)))).tolist() == [1000]


def test_edges_of_a_looping_file_reader_go_to_their_own_lap(tmp_path):
    edges = [(number, 1, True) for number in (300, 900, 100, 900, 500)]
    folder = write_binary(tmp_path, rhythm(3)[None], 1000, edges, np.arange(3000) % 1000)
    assert open_recording(folder).rises(1).tolist() == [300, 900, 1100, 1900, 2500]


def test_an_edge_may_loop_before_the_samples_do(tmp_path):
    numbers, edges = np.r_[0:1050, 50:1010, 10:1000], [(n, 1, True) for n in (900, 20, 500, 30)]
    folder = write_binary(tmp_path, rhythm(3)[None], 1000, edges, numbers)
    assert open_recording(folder).rises(1).tolist() == [900, 1020, 1500, 2030]


def test_missing_timestamps_and_events_cost_no_samples(folder):
    shutil.rmtree(folder / "events")
    next(folder.rglob("sample_numbers.npy")).unlink()
    recording = open_recording(folder)
    assert recording.read(0, 2000, [1])[0] == pytest.approx(rhythm(2), abs=0.01)
    assert "sample_numbers.npy is missing" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("structure.oebin", b'{"contin', "is damaged"),
        ("structure.oebin", None, "has lost its structure.oebin"),
        ("continuous.dat", b"", "missing or empty"),
    ],
)
def test_damage_is_named(folder, name, content, cause):
    path = next(folder.rglob(name))
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(UserError, match=cause):
        open_recording(folder)

import numpy as np
import pytest

from phaseloop.errors import UserError
from phaseloop.recordings import open_recording


@pytest.mark.parametrize("name", ["test.edf", "test.bdf", "test.vhdr", "test_bdf_stim_channel.bdf"])
def test_eeg_files_give_microvolts(data, name):
    mne, path = pytest.importorskip("mne"), data / "formats/eeg" / name
    raw, recording = mne.io.read_raw(path, verbose="error"), open_recording(path)
    assert (recording.rate_hz, recording.samples) == (raw.info["sfreq"], raw.n_times)
    channel = recording.find_channels(raw.ch_names[1].lower())
    assert recording.read(0, 500, channel) == pytest.approx(raw.get_data([1], 0, 500) * 1e6, 1e-6)
    if "stim" in name:
        events = mne.find_events(raw, shortest_event=1, verbose="error")
        rises = [[edge.sample, edge.line] for edge in recording.edges() if edge.state]
        assert rises == events[:, [0, 2]].tolist()


def test_xdf_gives_its_signal_markers_and_clock_resets(data):
    pytest.importorskip("pyxdf")
    minimal = open_recording(data / "formats/xdf/minimal.xdf")
    assert minimal.read(0, 2, [1, 2, 3]).T.tolist() == [[192, 255, 238], [12, 22, 32]]
    assert [marker.label for marker in minimal.markers()][1:3] == ["Hello", "World"]
    assert len(open_recording(data / "formats/xdf/clock_resets.xdf").gaps) == 1
    assert open_recording(data / "formats/xdf/empty_streams.xdf").samples == 10


PLAIN = "time,C3,C4\n0.000,1.5,-2\n0.002,1234.25,3\n0.004,,4\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        ("Ratte 7, März;;\n;;\n" + GERMAN + ";;\n").encode("cp1252"),
        ("sep=;\n" + GERMAN.replace("1234", "1.234")).encode(),
        b"Time (ms),C3 (mV),C4\n0,0.0015,-2\n2,1.23425,3\n4,NaN,4\n",
    ],
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    recording = open_recording(tmp_path / "a.csv")
    assert (recording.rate_hz, recording.channel_names) == (500, ["C3", "C4"])
    np.testing.assert_allclose(recording.read(0, 3, [1, 2]), [[1.5, 1234.25, np.nan], [-2, 3, 4]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "C3\n1\n2\n", "--rate"),
        ("a.csv", "t,C3\n0,1\n1,2\n2,x7\n3,4\n4,5\n", 'line 4, under "C3": "x7" is no number'),
        ("a.csv", "1,5\n2,5\n", "one number or two"),
        ("a.csv", "t,C3\nca. 0,1\n1,2\n2,3\n3,4\n", "line 2"),
        ("a.csv", "t,C3\n0,1\n,2\n2,3\n3,4\n", "Some times in a.csv are missing"),
        ("a.csv", "", "holds no numbers"),
        ("a.docx", "1", "not a recording that phaseloop reads"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(UserError, match=cause):
        open_recording(tmp_path / name)

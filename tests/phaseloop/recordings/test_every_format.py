import contextlib
import sys

import numpy as np
import pytest

from phaseloop.errors import UserError
from phaseloop.recordings import open_recording
from tests.support import formats
from tests.support.formats import RATE, RISES, SAMPLES, TRUTH, WITH_PULSES, WITHOUT


def bdf(folder):
    return formats.edf(folder, ".bdf")


@pytest.mark.parametrize("write", [*WITH_PULSES, bdf, *WITHOUT])
def test_every_reader_keeps_the_interface(tmp_path, write):
    recording = open_recording(write(tmp_path))
    assert (recording.rate_hz, recording.samples, recording.notes) == (RATE, SAMPLES, [])
    whole = recording.read(0, 10**9, [1, 2])
    assert whole.dtype == np.float32
    np.testing.assert_allclose(whole, TRUTH, atol=0.2)
    for start, stop in np.sort(np.random.default_rng(0).integers(0, SAMPLES, (5, 2))).tolist():
        np.testing.assert_array_equal(
            recording.read(start, stop, [2, 1, 2]), whole[[1, 0, 1], start:stop]
        )
    assert (
        recording.read(50, 50, [1]).shape
        == recording.read(SAMPLES, SAMPLES + 9, [2]).shape
        == (1, 0)
    )
    assert recording.find_pair(f"{recording.channel_names[1].lower()},1") == (2, 1)
    assert recording.rises(3).tolist() == ([] if write in WITHOUT else RISES)
    assert recording.markers() == sorted(recording.markers())


@pytest.mark.parametrize("write", [*WITH_PULSES, *WITHOUT])
def test_a_damaged_file_is_read_or_refused_in_words(tmp_path, write):
    path, random, outcomes = write(tmp_path), np.random.default_rng(0), 0
    for file in sorted(own for own in tmp_path.rglob("*") if own.is_file()):
        whole = file.read_bytes()
        for content in (b"", whole[: random.integers(len(whole))], bytes(len(whole)), whole):
            with contextlib.suppress(OSError):  # Windows holds on to a file that is mapped
                file.write_bytes(content)
            with contextlib.suppress(UserError):
                recording = open_recording(path)
                assert recording.read(0, 10**9, [1]).shape == (1, recording.samples)
                assert recording.markers() == sorted(recording.markers())
                outcomes += 1
            recording = None
    assert outcomes


@pytest.mark.parametrize(
    ("write", "package"),
    [(formats.nwb, "h5py"), (formats.intan, "neo.rawio"), (formats.fif, "mne")],
)
def test_a_missing_package_is_named_with_its_command(tmp_path, monkeypatch, write, package):
    path = write(tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(UserError, match=f"pip install {package.partition('.')[0]}"):
        open_recording(path)

"""EEGLAB's .set, and the .fdt that may hold its samples."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from phaseloop.errors import UserError
from phaseloop.recordings.base import companion
from phaseloop.recordings.eeg import EegRecording

if TYPE_CHECKING:
    from mne.io import BaseRaw

SUFFIX = ".set"


class EeglabRecording(EegRecording):
    def _open(self, path: Path) -> BaseRaw:
        from mne.io import read_raw_eeglab

        try:
            raw = read_raw_eeglab(path, verbose="error")
        except FileNotFoundError:
            if not (data := companion(path.parent, f"{path.stem}.fdt")).is_file():
                raise UserError(
                    f"{path.name} has lost its samples. Put its .fdt beside it, as {data.name}."
                ) from None
            # MNE knows one letter case, and reads no samples yet.
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "a.fdt").touch()
                raw = read_raw_eeglab(shutil.copyfile(path, Path(folder, "a.set")), verbose="error")
            raw.filenames = [data.resolve()]
        data = Path(raw.filenames[0])
        held = data.stat().st_size // (4 * len(raw.ch_names))
        if data.suffix.lower() == ".fdt" and held < raw.n_times:
            if not held:
                raise UserError(f"{data} is cut short before its first sample. Copy it again.")
            held_s, whole_s = held / raw.info["sfreq"], raw.n_times / raw.info["sfreq"]
            self.flaws = [f"{data.name} is cut short: it holds {held_s:g} s of its {whole_s:g} s."]
            raw.crop(tmax=raw.times[held - 1], verbose="error")
        return raw

"""Saved calibrations. The file holds the baseline itself, so any band can be fitted from it."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.node.setup import Setup
from phaseloop.settings import DECLARATIONS, SettingsError
from phaseloop.settings.validation import show, stated
from phaseloop.system.folders import RigFolder, create_dated

FORMAT = "phaseloop-calibration"
FORMAT_VERSION = 1
_IDENTITY = [key for key, declared in DECLARATIONS.items() if declared.effect == "recalibrate"]


@dataclass(frozen=True)
class Baseline:
    """Conditioned frames, NaN where they were bad."""

    signal: Array
    """Of the followed channel."""
    burst_signals: Array
    """(channels, frames)"""
    veto_levels: Array
    electrodes: Array = field(default_factory=lambda: np.empty((0, 0), np.float32))
    """(channels, frames) of a montage. They are bad wherever `signal` is."""


def write_calibration(file: BinaryIO, setup: Setup, baseline: Baseline) -> None:
    about = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "rate_hz": setup.rate_hz,
        "settings": {key: setup.settings.value(key) for key in _IDENTITY},
    }
    np.savez(file, about=json.dumps(about), **vars(baseline))


def save_calibration(folder: Path, setup: Setup, baseline: Baseline) -> Path:
    with create_dated(folder, setup.role.name, ".npz") as file:
        write_calibration(file, setup, baseline)
        return Path(file.name)


def load_calibration(rig: RigFolder, setup: Setup) -> Baseline:
    """The baseline in `calibration.file`, if it was taken from this input."""

    def refusal(problem: str) -> SettingsError:
        remedy = 'Name another file, or "" to take a new baseline.'
        key = stated(setup.settings, "calibration.file")
        return SettingsError(rig.config, [f"{key}: {problem}. {remedy}"])

    name = setup.settings.calibration.file
    path = next(filter(Path.is_file, (rig.config.parent / name, rig.calibrations / name)), None)
    if path is None:
        raise refusal(f"there is no such file in {rig.calibrations} or beside the settings")
    try:
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            mismatch = _mismatch(about, setup)
            baseline = None if mismatch else _baseline_in(stored, setup)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise refusal("that file is damaged, or is no phaseloop calibration") from None
    if baseline is None:
        raise refusal(mismatch)
    if np.isfinite(baseline.signal).sum() < setup.conditioning.frames_in(0.5):
        raise refusal("it holds almost no signal")
    return baseline


def _baseline_in(stored: Mapping[str, Array], setup: Setup) -> Baseline:
    signal = stored["signal"].astype(np.float32).ravel()
    electrodes = stored["electrodes"] if setup.weights else np.empty(0)
    return Baseline(
        signal,
        stored["burst_signals"].astype(np.float32).reshape(len(setup.bursts.channels), signal.size),
        stored["veto_levels"].astype(np.float32).reshape(signal.size),
        electrodes.astype(np.float32).reshape(len(setup.weights), signal.size),
    )


def _mismatch(about: dict[str, Any], setup: Setup) -> str:
    if about["format"] != FORMAT or about["version"] > FORMAT_VERSION:
        return "it comes from a newer phaseloop"
    if abs(about["rate_hz"] / setup.rate_hz - 1) > 1e-3:
        return f"it was taken at {about['rate_hz']:g} Hz, and this stream has {setup.rate_hz:g} Hz"
    for key, value in {"input.montage": "none", **about["settings"]}.items():
        if key in _IDENTITY and value != setup.settings.value(key):
            return f"it was taken with {key} = {show(value)}"
    return ""

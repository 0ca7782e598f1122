"""MATLAB files. Each table of numbers is a stream, whose longer side is time."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import scipy

from oscilltrack.kernels.compiled import Array
from phaseloop.errors import UserError
from phaseloop.recordings.base import ArrayRecording, Recording, Stream, needed_rate
from phaseloop.recordings.hdf5 import Hdf5Recording, opened, tables_in
from phaseloop.recordings.units import look_like_volts, volts_note

SUFFIX = ".mat"
_RATE = re.compile(r"(?i)fs|sr|s?rate|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?")
_FEWEST_SAMPLES, _MAX_BYTES = 100, 2_000_000_000


def _flattened(value: object, name: str = "") -> Iterator[tuple[str, Array]]:
    """Through structs and cells, by names like "data.trial.1"."""
    if isinstance(value, Mapping | list) or getattr(value, "dtype", None) == np.dtype(object):
        items = value.items() if isinstance(value, Mapping) else enumerate(value, 1)  # type: ignore[arg-type]
        for key, own in items:
            yield from _flattened(own, f"{name}.{key}".lstrip("."))
    elif (values := np.asarray(value)).dtype.kind in "fiu" and values.ndim <= 2:
        yield name, np.atleast_2d(values)


def _stated_rate(name: str, scalars: Mapping[str, float]) -> float | None:
    """That of the innermost struct round the variable that has one rate."""
    while name:
        name = name.rpartition(".")[0]
        beside = (key for key in scalars if key.rpartition(".")[0] == name)
        if rates := {scalars[key] for key in beside if _RATE.fullmatch(key.rpartition(".")[2])}:
            return rates.pop() if len(rates) == 1 else None
    return None


def _in_memory(
    path: Path, values: Array, stated_hz: float | None, rate_hz: float | None
) -> Recording:
    values = values.T if values.shape[0] > values.shape[1] else values
    recording = ArrayRecording(
        path, values.astype(np.float32), needed_rate(path, rate_hz or stated_hz)
    )
    recording.guess_volts([True] * len(values))
    return recording


class _Version73(Hdf5Recording):
    def __init__(
        self, path: Path, name: str, stated_hz: float | None, rate_hz: float | None
    ) -> None:
        self.rate_hz = needed_rate(path, rate_hz or stated_hz)
        with opened(path) as file:
            super().__init__(path, file[name], int(np.argmax(file[name].shape)))
        rows = np.flatnonzero(
            look_like_volts(self.read(0, 10_000, range(1, len(self._scales) + 1)))
        )
        self._scales[rows], self.flaws = 1e6, volts_note([self.channel_names[row] for row in rows])


def _is_signal(values: Array) -> bool:
    """Not a short list, nor a vector of times."""
    return max(values.shape) >= _FEWEST_SAMPLES and not (
        min(values.shape) == 1 and (np.diff(values.ravel()) > 0).all()
    )


def find_streams(path: Path) -> list[Stream]:
    with path.open("rb") as start:
        is_hdf5 = start.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        with opened(path) as file:
            tables = [own for own in tables_in(file) if own.attrs.get("MATLAB_class") != b"char"]
            inner = {own.name[1:].replace("/", "."): own.name for own in tables}
            shapes = {name: file[own].shape[::-1] for name, own in inner.items()}
            found = {name: np.atleast_2d(file[own][:1000, :1000]) for name, own in inner.items()}
    elif path.stat().st_size > _MAX_BYTES:
        raise UserError(f"{path} is over 2 GB, and would be read whole. Save it with -v7.3.")
    else:
        found = dict(_flattened(scipy.io.loadmat(path, simplify_cells=True)))
        shapes = {name: values.shape for name, values in found.items()}
    scalars = {name: float(own[0, 0]) for name, own in found.items() if own.size == 1 and own > 0}
    streams = []
    for name in (name for name, values in found.items() if _is_signal(values)):
        open_it = (
            partial(_Version73, path, inner[name])
            if is_hdf5
            else partial(_in_memory, path, found[name])
        )
        label = f"{path.name}, {name}: {' × '.join(map(str, shapes[name]))}"
        streams.append(Stream(label, partial(open_it, _stated_rate(name, scalars)), name))
    if not streams:
        raise UserError(f"{path} has no table of samples. Save one as channels × samples.")
    return streams

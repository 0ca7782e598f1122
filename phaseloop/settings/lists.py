"""Settings that list channels, weights, bands or phases. They are kept as text."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Sized
from typing import Annotated

from pydantic import BeforeValidator

from burstdetect.kernels.levels import MAX_BANDS
from oscilltrack import Band

MAX_CHANNELS = 4096
MAX_LINE = 32


def _items(text: str) -> list[str]:
    return re.sub(r"\s*[-–]\s*", "-", re.sub(r"[,;\[\]]", " ", text)).split()


def numbers_in(text: str) -> list[int]:
    """`"1-3, 7"` is [1, 2, 3, 7]."""
    numbers: list[int] = []
    for item in _items(text):
        match = re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= MAX_CHANNELS or len(numbers) + last - first >= MAX_CHANNELS:
            raise ValueError(f'it must list numbers from 1 to {MAX_CHANNELS}, like "1-8, 12"')
        numbers += range(first, last + 1)
    return numbers


def bands_in(text: str) -> list[Band]:
    """`"12-22, 24-30"` is two bands."""
    try:
        edges = [tuple(map(float, item.split("-"))) for item in _items(text)]
        if len(edges) <= MAX_BANDS and all(0.5 <= low <= high - 1 < 500 for low, high in edges):
            return [Band.between(low, high) for low, high in edges]
    except ValueError:
        pass
    raise ValueError(f'it must list up to {MAX_BANDS} bands, 1 Hz wide or more, like "6-16, 12-32"')


def angles_in(text: str) -> list[float]:
    """`"0, -90"` is [0, -90]."""
    try:
        angles = [float(item) for item in re.sub(r"[,;\[\]°]", " ", text).split()]
        if all(abs(angle) <= 360 for angle in angles):
            return angles
    except ValueError:
        pass
    raise ValueError('it must list phases from -360 to 360, like "0, 90, 180"')


def weights_in(text: str) -> dict[int, float]:
    """`"9: 1, 2-3: -0.5"` is {9: 1, 2: -0.5, 3: -0.5}."""
    pairs: list[tuple[int, float]] = []
    with contextlib.suppress(ValueError):
        for item in filter(str.strip, re.split(r"[,;]", text.replace("−", "-"))):
            channels, weight = item.split(":")
            pairs += [(number, float(weight)) for number in numbers_in(channels) or [0]]
        sizes = [abs(weight) if number else math.nan for number, weight in pairs]
        if len(dict(pairs)) == len(pairs) and all(1e-9 <= size <= 1e6 for size in sizes):
            return dict(pairs)
    raise ValueError(
        'it must give each channel once, with a weight other than 0, like "9: 1, 2-3: -0.5"'
    )


def names_in(text: str) -> list[str]:
    """`"position, Sleep"` is ["position", "sleep"]."""
    names = re.sub(r"[,;]", " ", text.lower()).split()
    if len(names) > 8 or not all(re.fullmatch(r"[\w-]{1,32}", name) for name in names):
        raise ValueError('it must list up to 8 single words, like "position, sleep"')
    return list(dict.fromkeys(names))


def _as_text(value: object) -> str:
    """TOML's own lists are taken too: [1, 2] and [[6, 16], [12, 32]]."""
    items = value if isinstance(value, list) else [value]
    return ", ".join("-".join(map(str, i)) if isinstance(i, list) else str(i) for i in items)


def _readable_by(parse: Callable[[str], Sized]) -> BeforeValidator:
    return BeforeValidator(lambda value: _as_text(value) if parse(_as_text(value)) else "")


NumberList = Annotated[str, _readable_by(numbers_in)]
BandList = Annotated[str, _readable_by(bands_in)]
AngleList = Annotated[str, _readable_by(angles_in)]
WeightList = Annotated[str, _readable_by(weights_in)]
NameList = Annotated[str, _readable_by(names_in)]

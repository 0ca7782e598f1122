"""The level of each cell, by any of the three methods."""

from __future__ import annotations

import cmath
import math
from enum import IntEnum
from typing import Annotated

from burstdetect.kernels import kernel, offline_kernel
from burstdetect.kernels.bank import BandFilter, Cells, extract_features, filter_lanes, load, phasor
from oscilltrack.kernels.compiled import Array
from oscilltrack.kernels.conditioning import LANES
from oscilltrack.kernels.forecast import MAX_TAPS, History, apply_kernel, remember
from oscilltrack.kernels.records import Record, Records

MAX_BANDS = 8
MAX_KERNELS = 64
MAX_FIR_CHANNELS = 256
_ROTATION_MEMORY_S = 0.05


class Method(IntEnum):
    ENVELOPE = 0
    WINDOW_POWER = 1
    BIQUAD_BANK = 2
    FIR_BANK = 3


class MeterDesign(Record):
    method: int
    bands: int
    rate_hz: float
    window_frames: int
    step_frames: int
    # Band b owns the kernels from first_kernel[b] to before first_kernel[b + 1].
    first_kernel: Annotated[Array, "i8", MAX_BANDS + 1]
    taps: Annotated[Array, "i8", MAX_KERNELS]
    bin_hz: Annotated[Array, "f8", MAX_KERNELS]
    kernels: Annotated[Array, "f4", (MAX_KERNELS, 2, MAX_TAPS)]


@kernel
def _envelope(
    meter: MeterDesign, band: int, cells: Cells, histories: Records[History], used: int
) -> None:
    fading = 1 - 1 / (_ROTATION_MEMORY_S * meter.rate_hz)
    for lane in range(used):
        own = meter.first_kernel[band] + lane
        analytic = apply_kernel(histories[lane], meter.kernels[own], meter.taps[own])
        rotation = fading * cells.rotation[lane] + analytic * cells.phasor[lane].conjugate()
        cells.rotation[lane], cells.phasor[lane] = rotation, analytic
        cells.level[lane] = abs(analytic)
        cells.half_period[lane] = math.pi / cmath.phase(rotation)


@kernel
def _window_power(
    meter: MeterDesign, band: int, cells: Cells, histories: Records[History], used: int
) -> None:
    first, stop = meter.first_kernel[band], meter.first_kernel[band + 1]
    for lane in range(used):
        total = weighted = 0.0
        for own in range(first, stop):
            power = abs(apply_kernel(histories[lane], meter.kernels[own], meter.taps[own])) ** 2
            total += power
            weighted += power * meter.bin_hz[own]
        cells.level[lane] = total / (stop - first)
        cells.half_period[lane] = meter.rate_hz / 2 * total / weighted


@kernel
def _fir(
    meter: MeterDesign,
    band: int,
    design: BandFilter,
    cells: Cells,
    histories: Records[History],
    used: int,
) -> None:
    own = meter.first_kernel[band]
    for lane in range(used):
        cells.wave[lane] = apply_kernel(histories[lane], meter.kernels[own], meter.taps[own]).real
    extract_features(design, cells, used)


@kernel
def _biquads(filters: Records[BandFilter], cells: Records[Cells], values: Array, used: int) -> None:
    """The shared anti-alias filter runs once, in band 0, which therefore finishes last."""
    shared = filters[0].shared_pairs
    load(cells[0], values, used)
    filter_lanes(filters[0], cells[0], used, 0, shared)
    for band in range(cells.size - 1, -1, -1):
        if band:
            load(cells[band], cells[0].wave, used)
        filter_lanes(filters[band], cells[band], used, shared, filters[band].pairs)
        extract_features(filters[band], cells[band], used)


@kernel
def is_update(meter: MeterDesign, frames: int) -> bool:
    """Whether there is a new level to note once `frames` frames have been measured."""
    waited = frames - meter.window_frames
    return waited >= 0 and waited % meter.step_frames == 0


@kernel
def measure(
    meter: MeterDesign,
    filters: Records[BandFilter],
    cells: Records[Cells],
    histories: Records[History],
    values: Array,
    used: int,
    frames: int,
) -> None:
    """Take frame number `frames` (from 1) of one tile; `cells` and `histories` are that tile's."""
    if meter.method == Method.BIQUAD_BANK.value:
        _biquads(filters, cells[: meter.bands], values, used)
        return
    for lane in range(used):
        remember(histories[lane], values[lane])
    for band in range(meter.bands):
        if meter.method == Method.ENVELOPE.value:
            _envelope(meter, band, cells[band], histories, used)
        elif meter.method == Method.FIR_BANK.value:
            _fir(meter, band, filters[band], cells[band], histories, used)
        elif is_update(meter, frames):
            _window_power(meter, band, cells[band], histories, used)


@offline_kernel
def measure_block(
    meter: MeterDesign,
    filters: Records[BandFilter],
    cells: Records[Records[Cells]],
    histories: Records[History],
    signal: Array,
    frames_before: int,
    out: Array,
    analytic: Array,
) -> None:
    """From (frames, channels) to `out`, (3, channels, bands, updates): level, frequency, wave.

    `analytic` is (channels, bands, updates), or empty.
    """
    update = 0
    for frame in range(signal.shape[0]):
        frames = frames_before + frame + 1
        noted = is_update(meter, frames)
        for tile in range(cells.shape[0]):
            first = tile * LANES
            used = min(LANES, signal.shape[1] - first)
            values = signal[frame][first:]
            measure(meter, filters, cells[tile], histories[first:], values, used, frames)
            for band in range(meter.bands if noted else 0):
                own = cells[tile][band]
                for lane in range(used):
                    out[0, first + lane, band, update] = own.level[lane]
                    out[1, first + lane, band, update] = meter.rate_hz / 2 / own.half_period[lane]
                    out[2, first + lane, band, update] = own.wave[lane]
                    if analytic.size:
                        analytic[first + lane, band, update] = phasor(filters[band], own, lane)
        update += noted

"""When each pulse landed, by the best witness there is."""

from __future__ import annotations

from typing import Any

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.analysis.alignment.matching import Alignment
from phaseloop.helper.fitting.noise_floor import ahead_s
from phaseloop.journal import Entry
from phaseloop.recordings import Recording

Row = dict[str, Any]
_ECHO_REACH_S = 0.05
_ECHO_AFTER_END_S = 0.1


def _nearest(sorted_values: Array, wanted: Array) -> Array:
    """For each of `wanted`, the index of the nearest value."""
    return np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, wanted)


def pair_echoes(expected: Array, echoes: Array, reach: float) -> Array:
    """Each pulse's own echo, or NaN. The usual delay is taken out first, as it may be large."""
    paired = np.full(expected.size, np.nan)
    if echoes.size and expected.size:
        order = np.argsort(expected)
        shifted = expected[order]
        shifted = shifted + np.median(echoes - shifted[_nearest(shifted, echoes)])
        nearest = _nearest(echoes, shifted)
        mutual = _nearest(shifted, echoes[nearest]) == np.arange(expected.size)
        mutual &= np.abs(echoes[nearest] - shifted) <= reach
        paired[order] = np.where(mutual, echoes[nearest], np.nan)
    return paired


def _echoes(recording: Recording, alignment: Alignment) -> Array:
    """As recorded on the digital input, or else as the plugin timed them."""
    timeline = alignment.timeline
    lines = {timeline.settings_at(sample).loopback.line for sample in alignment.journal_span}
    recorded = np.concatenate([[], *(recording.rises(line) for line in lines if line)])
    heard = alignment.to_recording([echo["sample"] for echo in timeline.of_type("echo")])
    heard = heard[np.isfinite(heard)]
    return np.unique(
        [*recorded, *heard[heard > recorded.max(initial=-1) + 0.002 * timeline.rate_hz]]
    )


def _rows(alignment: Alignment, entries: list[Entry], late_ms: dict[int, float]) -> list[Row]:
    rate_hz = alignment.timeline.rate_hz
    late_s = [late_ms.get(own["number"], 0) / 1000 if late_ms else 0 for own in entries]
    landings_s = np.add([own["landing_s"] for own in entries], late_s)
    samples = alignment.to_recording(landings_s * rate_hz)
    stamps = alignment.to_recording([own["block_start"] for own in entries])
    return [
        {
            "trial_type": own["type"],
            "sample": sample,
            "expected_sample": sample,
            "source": "journal",
            "line": np.nan if own["type"] == "catch" else own["line"],
            "stamp_sample": stamp,
            "target_deg": own["target_deg"],
            "number": own.get("number"),
            "journal_sample": own["sample"],
            "ahead_s": ahead_s(own, alignment.timeline.settings_at(own["sample"]), rate_hz),
            "forecast_deg": own["phase_deg"],
        }
        for own, sample, stamp in zip(entries, samples, stamps, strict=True)
        if np.isfinite(sample)
    ]


def pulse_rows(recording: Recording, alignment: Alignment) -> list[Row]:
    """Pulses, triggers, catch triggers, and the pulses that were dropped or never came back."""
    timeline = alignment.timeline
    late_ms = {own["number"]: own["late_ms"] for own in timeline.of_type("delivered")}
    dropped = {own["number"] for own in timeline.of_type("dropped")}
    pulses = _rows(alignment, timeline.of_type("pulse"), late_ms)
    for row in (row for row in pulses if row["number"] in dropped):
        row["trial_type"] = "dropped_pulse"
    sent = [row for row in pulses if row["trial_type"] == "pulse"]
    expected = np.array([row["sample"] for row in sent])
    echoes = pair_echoes(expected, _echoes(recording, alignment), _ECHO_REACH_S * timeline.rate_hz)
    last = recording.samples - _ECHO_AFTER_END_S * timeline.rate_hz
    for row, echo in zip(sent, echoes, strict=True) if np.isfinite(echoes).any() else ():
        wired = timeline.settings_at(row["journal_sample"]).loopback
        if np.isfinite(echo):
            row |= {"sample": echo, "source": "loopback"}
        elif (wired.line or wired.channel) and row["sample"] < last:
            row["trial_type"] = "missing_pulse"
    withheld = timeline.of_type("trigger") + timeline.of_type("catch")
    return pulses + _rows(alignment, withheld, {})

"""Whether the experiment worked, in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from phaseloop.analysis import ALPHA
from phaseloop.analysis.subject import Subject, accuracy
from phaseloop.reports.bundle import p_words

_LEAST_LOCKING, _MOST_BIAS_DEG, _MOST_ERROR_DEG = 0.2, 20, 45
_FEWEST_PULSES = 10
_SOURCES = {
    "loopback": "measured by the loopback",
    "journal": "taken from the journal, which trusts output.latency_ms",
    "ttl": "taken from the TTL line",
}


def _size(row: Any, prefix: str = "band_") -> str:
    db, low, high = (row[f"{prefix}{name}"] for name in ("db", "low_db", "high_db"))
    return f"{db:+.1f} dB (95% CI {low:+.1f} to {high:+.1f})"


def _at(row: Any) -> str:
    return f" at {row['target_deg']:.0f}°" if np.isfinite(row["target_deg"]) else ""


def locking(subject: Subject) -> str:
    pulses, noun = subject.delivered, "pulses"
    if not len(pulses):
        pulses, noun = subject.pulses.query("condition == 'triggers only'"), "triggers"
    if not len(pulses):
        played = f"{len(subject.pulses)} pulses were played back, aimed at nothing."
        return played if len(subject.pulses) else "There are no pulses to score."
    found = accuracy(pulses)
    if found.get("scored", 0) < _FEWEST_PULSES:
        return f"Too few of the {len(pulses)} {noun} met a clean signal to judge their phase."
    count = f"{found['scored']} {noun}"
    locked = found["locking_p"] < ALPHA and found["locking"] >= _LEAST_LOCKING
    if "error_deg" not in found:
        where = f"locked to {subject.band}, round {found['mean_deg']:.0f}°"
        return f"{count} without a target were {where if locked else 'not locked to the rhythm'}."
    figures = (
        f"{count} landed {found['error_deg']:.0f}° from their target on average (chance is 90°), "
        f"{found['within_45']:.0%} within ±45°."
    )
    if not locked:
        return f"Phase locking failed: {figures} Check the channel and the band."
    if abs(bias_deg := found["bias_deg"]) > _MOST_BIAS_DEG:
        bias_ms = abs(bias_deg) / 360 / subject.band.center_hz * 1000
        return (
            f"The {noun} followed the rhythm, but {abs(bias_deg):.0f}° ({bias_ms:.1f} ms) "
            f"{'late' if bias_deg > 0 else 'early'}: {figures} Check the latency."
        )
    result = "worked" if found["error_deg"] <= _MOST_ERROR_DEG else "was loose"
    return f"Phase locking {result}: {figures}"


def effect(subject: Subject) -> tuple[str, str]:
    """ "phase-dependent", "change", "none" or "untested", and the sentence."""
    table, power = subject.conditions, f"power at {subject.band.center_hz:g} Hz"
    tested = table[table["condition"].ne("triggers only") & table["band_p"].notna()]
    if not len(tested):
        return "untested", (
            f"The effect on {power} cannot be tested: that takes two or more on- and off-epochs "
            "of a second or more. Use a protocol, or name the epochs' TTL line with --epoch-line."
        )
    fit = subject.modulation()
    if fit and fit.p_value < ALPHA:
        most, least = (row for _, row in subject.extremes.iterrows())
        return "phase-dependent", (
            f"The effect on {power} depends on phase ({p_words(fit.p_value)}): it is highest"
            f"{_at(most)}, {_size(most)}, and lowest{_at(least)}, {_size(least)}. A cosine puts "
            f"the most amplifying phase at {fit.amplifying_deg:.0f}° and the most suppressing at "
            f"{fit.suppressing_deg:.0f}°, each ±{fit.reach_deg:.0f}°."
        )
    no_phase = f" No dependence on phase was found ({p_words(fit.p_value)})." if fit else ""
    changed = tested[tested["band_p"] * len(tested) < ALPHA]
    if len(changed):
        sizes = (f"{row['condition']}{_at(row)}, {_size(row)}" for _, row in changed.iterrows())
        return "change", f"Stimulation changed {power}: {'; '.join(sizes)}.{no_phase}"
    return "none", (
        f"No effect on {power} was found. The data allow changes from "
        f"{tested['band_low_db'].min():+.1f} to {tested['band_high_db'].max():+.1f} dB.{no_phase}"
    )


def playback(subject: Subject) -> Iterator[str]:
    for _, row in subject.playback.iterrows():
        differs = row["p"] * len(subject.playback) < ALPHA
        yield (
            f"Closed loop{_at(row)} {'differed' if differs else 'did not clearly differ'} from "
            f"playback of the same train: {row['closed_loop_db']:+.1f} against "
            f"{row['playback_db']:+.1f} dB ({p_words(row['p'])})."
        )


def timing(subject: Subject) -> str:
    counts = subject.pulses["source"].value_counts()
    words = "; ".join(f"{count} {_SOURCES[source]}" for source, count in counts.items())
    if len(late_ms := subject.pulses["late_ms"].dropna()):
        low, usual, high = np.percentile(late_ms, [5, 50, 95])
        words += f". They came {usual:+.2f} ms after the journal's time"
        words += f" (90% from {low:+.2f} to {high:+.2f})"
    return f"Landing times: {words}."


def warnings(subject: Subject) -> Iterator[str]:
    for own in subject.recordings:
        named = f"{own.name}: " if len(subject.recordings) > 1 else ""
        yield from (named + note for note in own.notes)
        if (own.band, own.channel) != (subject.band, subject.recordings[0].channel):
            yield f"{named}Its band or channel differs from the first's, yet it is pooled."
        if own.spectrum and len(own.pulses) and not own.spectrum.peak(*own.band.edges_hz):
            yield f"{named}{own.channel} has no peak in {own.band}, so its phase means little."
    if missing := subject.count_events("missing_pulse"):
        yield f"{missing} pulses never came back on the loopback, and are not scored."
    if dropped := subject.count_events("dropped_pulse"):
        yield f"{dropped} pulses were dropped for being late, and are not scored."
    if (spoilt := subject.pulses["landed_deg"].isna().sum()) > 0.05 * len(subject.pulses):
        yield f"{spoilt} pulses lie too near a gap, bad samples or an end to have a phase."
    sham = subject.tested("triggers only")
    if (sham["band_p"] * len(sham) < ALPHA).any():
        yield "Power also changed in triggers-only epochs, without any pulse. Look for a confound."

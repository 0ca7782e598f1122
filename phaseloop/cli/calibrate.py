"""`calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from phaseloop.cli import common
from phaseloop.cli.common import console
from phaseloop.errors import UserError

_BURST_OVERRIDES = ("center_hz", "half_width_hz", "bands_hz", "channels", "reference_channels")


def _write(path: Path, changes: dict[str, object]) -> None:
    from phaseloop.settings import DECLARATIONS, load_settings

    settings = load_settings(path if path.exists() else None)
    for key in (f"burst.{name}" for name in _BURST_OVERRIDES):  # so that bursts follow the new band
        if settings.value(key):
            changes[key] = DECLARATIONS[key].default
    common.write_settings(path, changes)
    console.print(
        "Channels are numbered as in this recording. Check that the rig's order is the same."
    )


def calibrate(
    recordings: Annotated[list[Path], typer.Argument(help="One or more runs of one participant.")],
    cue: Annotated[str | None, typer.Option(help="The marker or TTL line of the cue.")] = None,
    left: Annotated[str | None, typer.Option(help="The same, for the left hand.")] = None,
    right: Annotated[str | None, typer.Option(help="The same, for the right hand.")] = None,
    rest: Annotated[
        bool, typer.Option("--rest", help="Ignore cues; find the spectral peak.")
    ] = False,
    channels: Annotated[str, typer.Option(help="Names or numbers to try, like C3,C4 or 1-4.")] = "",
    rate: common.RateOption = None,
    stream: common.StreamOption = None,
    write: Annotated[
        Path | None, typer.Option(help="Put the result into this settings file.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The report.")] = Path("band-calibration.html"),
    show: common.OpenOption = True,
) -> None:
    """Find the channel and beta band whose power falls most with movement, or peaks at rest."""
    from phaseloop.analysis.band_finding import search
    from phaseloop.analysis.band_finding.cues import find_cues
    from phaseloop.analysis.band_finding.page import write_band_report
    from phaseloop.analysis.band_finding.sites import find_sites
    from phaseloop.recordings import open_recording

    runs = [open_recording(path, rate, stream) for path in recordings]
    for run in runs:
        common.warn_all(run.notes)
    if len({(run.rate_hz, *run.channel_names) for run in runs}) > 1:
        raise UserError("The recordings differ in rate or channels. Give runs of one session.")
    sites = find_sites(runs[0], channels)
    named = {label: hand for label, hand in ((cue, ""), (left, "left"), (right, "right")) if label}
    cues = [] if rest else find_cues(runs, named)
    if not cues and len(runs) > 1:
        raise UserError("A rest spectrum comes from one recording. Give just one.")
    with common.error_console.status("Searching"):
        results = [result for own in cues for result in search.from_movements(runs, own, sites)]
        results += [] if cues else [search.from_rest(runs[0], site) for site in sites]
    if not results:
        raise UserError("Those channels are on the moving hand's own side. Try the other side.")
    best = max((result for result in results if result.usable), key=lambda r: r.merit, default=None)
    conclusion = "No reliable band was found. More trials, or other channels, may show one."
    if best:
        conclusion = f"Best band: {runs[0].pair_name(best.pair)}, {best.center_hz:g} ± 2 Hz."
    if best and best.center_hz < 15:
        conclusion += " So low a band may be the mu rhythm: look at the plot."
    for line in [*(result.verdict for result in results), conclusion]:
        console.print(line)
    title = "Beta band of " + ", ".join(path.resolve().name for path in recordings)
    report = out if out.suffix == ".html" else out / "band-calibration.html"
    write_band_report(report, title, conclusion, results)
    common.offer_report(report, show)
    if write and not best:
        raise UserError(f"{write} is unchanged, because no band was reliable.")
    if write and best:
        changes = best.changes()
        for result in sorted(results, key=lambda own: own.merit):  # each hand's best comes last
            changes |= result.hemisphere_changes() if result.usable and result.hand else {}
        for hand in (
            {own.hand for own in results} - {own.hand for own in results if own.usable} - {""}
        ):
            common.warn(f"The hemisphere opposite the {hand} hand keeps its earlier settings.")
        _write(write, changes)

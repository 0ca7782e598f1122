"""Collects each baseline and has it fitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np

from oscilltrack import Forecast
from oscilltrack.kernels.compiled import Array
from phaseloop.helper.fitting.findings import Findings, fit_baseline, fit_forecast
from phaseloop.helper.fitting.screening import MIN_GOOD_SHARE, without_outliers
from phaseloop.helper.fitting.thresholds import Thresholds
from phaseloop.helper.fitting.work import submit
from phaseloop.journal import Entry, significant
from phaseloop.node.calibration_file import Baseline, save_calibration
from phaseloop.node.setup import Setup
from phaseloop.system.folders import RigFolder

_MAX_SAVED_BYTES = 200_000_000
_JOURNALLED_CHANNELS = 64


class Calibrator:
    """Without an `executor` it fits on the spot, which makes a replay deterministic."""

    def __init__(
        self,
        setup: Setup,
        rig: RigFolder | None,
        report: Callable[[Entry], None],
        executor: Executor | None,
    ) -> None:
        self.setup = setup
        self._rig, self._report, self._executor = rig, report, executor
        self.epoch = 0
        self.findings: Findings | None = None
        self.problem = ""
        self._fitting: Future[Findings] | None = None
        self._rest: Array = np.empty(0)
        self.begin(0)

    def begin(self, epoch: int, saved: Baseline | None = None) -> None:
        """Start on a new baseline, or use a saved one."""
        self.epoch, self.baseline = epoch, saved
        self._pieces: list[tuple[Array, ...]] = []
        self._collected = 0
        self._file = self.setup.settings.calibration.file if saved else ""
        self.refit()

    def refit(self) -> None:
        """Drop the fit, and make a new one from the same baseline with the present settings."""
        self.findings = None
        self.thresholds: Thresholds | None = None
        if self._fitting:
            self._fitting.cancel()
        self._fitting = None
        self._refreshing: Future[Forecast] | None = None
        if self.baseline:
            self._fitting = submit(self._executor, fit_baseline, self.baseline, self.setup)

    @property
    def rest(self) -> Array | None:
        """The followed channel at rest, once a baseline is fitted."""
        return self._rest if self.findings else None

    @property
    def usual_amplitude(self) -> float:
        """The median of the tracked amplitude at rest."""
        return self.findings.usual_amplitude if self.findings else math.inf

    @property
    def frames_missing(self) -> int:
        """Until the baseline is complete."""
        wanted = self.setup.conditioning.frames_in(self.setup.settings.calibration.seconds)
        return 0 if self.baseline else max(wanted - self._collected, 1)

    def feed(self, frames: Array, burst_signals: Array, electrodes: Array) -> None:
        """Take frames of the present epoch, and the (frames, channels) that go with them."""
        done = 0
        while done < frames.size and not self.baseline:
            missing = self.frames_missing
            taken = frames[done : done + missing]
            signal = np.where(taken["fault"] == 0, taken["clean"], np.float32(np.nan))
            bursts, summed = (own[done : done + missing].T for own in (burst_signals, electrodes))
            self._pieces.append((signal, bursts, taken["veto"], summed))
            self._collected += taken.size
            done += taken.size
            if taken.size == missing:
                self._complete()

    def _complete(self) -> None:
        signal = np.concatenate([piece[0] for piece in self._pieces])
        good_share = np.isfinite(without_outliers(signal, self.setup.conditioning.rate_hz)).mean()
        if good_share < MIN_GOOD_SHARE:
            self._fail(
                f"{1 - good_share:.0%} of the baseline was flat, clipped, missing or artefact. "
                f"Check the {'electrodes of the montage' if self.setup.weights else 'electrode'} "
                "and input.channel."
            )
            return
        self.baseline = Baseline(
            *(np.concatenate(own, -1) for own in zip(*self._pieces, strict=True))
        )
        self._pieces = []
        self._save()
        self.refit()

    def _save(self) -> None:
        if (
            self.baseline
            and sum(own.nbytes for own in vars(self.baseline).values()) > _MAX_SAVED_BYTES
        ):
            message = "The calibration is in use but was not saved: it would take over 200 MB."
            self._report({"type": "warning", "message": message})
        elif self._rig and self.baseline:
            try:
                self._file = save_calibration(
                    self._rig.calibrations, self.setup, self.baseline
                ).name
            except OSError as error:
                message = f"The calibration is in use but was not saved: {error.strerror}."
                self._report({"type": "warning", "message": message})

    def _fail(self, problem: str) -> None:
        self.problem = f"{problem} A new baseline is being taken."
        self._report({"type": "warning", "message": self.problem})
        self.begin(self.epoch)

    def refresh(self, rest: Array) -> None:
        """Refit the forecast to the latest rest, as long as a baseline. Gates stay as they are."""
        if self.baseline and self.findings and self.findings.fit.forecast:
            joined = np.concatenate(
                [self._rest, [np.nan], without_outliers(rest, self.setup.conditioning.rate_hz)]
            )
            latest = joined[-self.baseline.signal.size :]
            if np.isfinite(latest).mean() >= MIN_GOOD_SHARE:
                self._rest = latest
                self._refreshing = submit(self._executor, fit_forecast, latest, self.setup)

    def finish_fit(self, block_s: float) -> None:
        """Take over a fit that has come in."""
        if self.findings and self._refreshing and self._refreshing.done():
            fit = replace(self.findings.fit, forecast=self._refreshing.result())
            self.findings, self._refreshing = replace(self.findings, fit=fit), None
            self._report({"type": "refit"})
        if not (self._fitting and self._fitting.done()):
            return
        fitting, self._fitting = self._fitting, None
        if error := fitting.exception():
            self._fail(f"The baseline could not be fitted ({error!r}).")
            return
        self.findings, self.problem = fitting.result(), ""
        self._rest, montage = self.findings.rest, self.findings.montage
        if montage:
            self._report({"type": "montage", **montage.about})
        self.thresholds = Thresholds(self.findings.bursts, self.setup)
        self.thresholds.follow(self.setup)
        settings = self.setup.settings
        self._report(
            {"type": "calibration", "file": self._file, **self.findings.describe(settings, block_s)}
        )
        self.report_thresholds()
        warnings = self.findings.warning(settings), self.findings.bursts.warning(self.setup)
        for warning in filter(None, (*warnings, montage.warning if montage else "")):
            self._report({"type": "warning", "message": warning})

    def report_thresholds(self) -> None:
        if self.thresholds and self.setup.uses_bursts:
            shown = self.thresholds.fit.thresholds[:_JOURNALLED_CHANNELS]
            levels = [[significant(level) for level in row] for row in shown]
            self._report({"type": "thresholds", "unit": self.setup.bursts.unit, "levels": levels})

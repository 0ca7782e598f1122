"""Collects each baseline and has it fitted."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np

from oscilltrack.kernels.compiled import Array
from phaseloop.calibration_file import Baseline, save_calibration
from phaseloop.folders import RigFolder
from phaseloop.helper.fitting import Findings, fit_baseline, without_outliers
from phaseloop.journal import Entry
from phaseloop.node.setup import Setup

_MIN_GOOD_SHARE = 0.6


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
        self.begin(0)

    def begin(self, epoch: int, saved: Baseline | None = None) -> None:
        """Start on a new baseline, or use a saved one."""
        self.epoch, self.baseline = epoch, saved
        self._pieces: list[Array] = []
        self._collected = 0
        self._file = self.setup.settings.calibration.file if saved else ""
        self.refit()

    def refit(self) -> None:
        """Drop the fit, and make a new one from the same baseline with the present settings."""
        self.findings = None
        self._fitting: Future[Findings] | None = None
        if self.baseline and self._executor:
            self._fitting = self._executor.submit(fit_baseline, self.baseline, self.setup)
        elif self.baseline:
            self._fitting = Future()
            self._fitting.set_result(fit_baseline(self.baseline, self.setup))

    @property
    def frames_missing(self) -> int:
        """Until the baseline is complete."""
        wanted = self.setup.conditioning.frames_in(self.setup.settings.calibration.seconds)
        return 0 if self.baseline else max(wanted - self._collected, 1)

    def feed(self, frames: Array) -> None:
        """Take frames of the present epoch."""
        while frames.size and not self.baseline:
            missing = self.frames_missing
            taken, frames = frames[:missing], frames[missing:]
            self._pieces.append(np.where(taken["fault"] == 0, taken["clean"], np.nan))
            self._collected += taken.size
            if taken.size == missing:
                self._complete()

    def _complete(self) -> None:
        signal = np.concatenate(self._pieces)
        if np.isfinite(signal).mean() >= _MIN_GOOD_SHARE:
            signal = without_outliers(signal, self.setup.conditioning.rate_hz)
        good_share = float(np.isfinite(signal).mean())
        if good_share < _MIN_GOOD_SHARE:
            self._fail(
                f"{1 - good_share:.0%} of the baseline was flat, clipped, missing or artefact. "
                "Check the electrode and input.channel."
            )
            return
        self._pieces, self.baseline = [], Baseline(signal)
        self._save()
        self.refit()

    def _save(self) -> None:
        if self._rig and self.baseline:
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

    def finish_fit(self) -> bool:
        """Take over a fit that has come in; true if there was one."""
        if not (self._fitting and self._fitting.done()):
            return False
        fitting, self._fitting = self._fitting, None
        if error := fitting.exception():
            self._fail(f"The baseline could not be fitted ({error!r}).")
            return False
        self.findings, self.problem = fitting.result(), ""
        settings = self.setup.settings
        self._report(
            {"type": "calibration", "file": self._file, **self.findings.describe(settings)}
        )
        if warning := self.findings.warning(settings):
            self._report({"type": "warning", "message": warning})
        return True

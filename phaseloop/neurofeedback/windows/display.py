"""The participant's window. It runs the experiment, and follows the rig across Reloads."""

from __future__ import annotations

import contextlib
import time

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QKeyEvent
from PySide6.QtWidgets import QStackedWidget

from phaseloop.client import Client
from phaseloop.errors import UserError
from phaseloop.neurofeedback.experiment import EVENTS, Experiment
from phaseloop.neurofeedback.lsl import LslOutlets
from phaseloop.neurofeedback.preparation import Prepared
from phaseloop.neurofeedback.screen import Screen
from phaseloop.neurofeedback.windows.questionnaire import Questionnaire
from phaseloop.neurofeedback.windows.stage import Stage
from phaseloop.system import theme
from phaseloop.system.folders import RigFolder

_EVENTS_MS = 1
_SILENT_S = 1.0
_PAINT_PATIENCE_S = 0.5


class Display(QStackedWidget):
    """`event_taken` carries each event of the rig, and `frame_shown` each screen."""

    event_taken = Signal(object)
    frame_shown = Signal(object)

    def __init__(
        self, rig: RigFolder, client: Client, prepared: Prepared, lsl: LslOutlets | None = None
    ) -> None:
        super().__init__()
        theme.apply_theme()
        self._rig = rig
        self.experiment = Experiment(prepared, self._connect(client), self._send, lsl)
        self.stage, self.form = Stage(self._shown), Questionnaire(prepared.session.settings.text)
        self._painted_s = time.perf_counter()
        self.form.answered.connect(
            lambda answers: self.experiment.answered(answers, time.perf_counter())
        )
        self.addWidget(self.stage)
        self.addWidget(self.form)
        self.setWindowTitle("phaseloop: participant")
        self.resize(1024, 640)
        self._timers = [QTimer(self), QTimer(self)]
        frame_ms = int(1000 / max(self.screen().refreshRate(), 30))
        for timer, period_ms, work in zip(
            self._timers, (_EVENTS_MS, frame_ms), (self._poll, self._draw), strict=True
        ):
            timer.setTimerType(Qt.TimerType.PreciseTimer)
            timer.timeout.connect(work)
            timer.start(period_ms)

    def _connect(self, client: Client) -> float:
        """Returns the stream's sample rate."""
        rate_hz, self._endpoint = client.request("get").fields["rate_hz"], client.endpoint
        self._client = client
        self._events = client.events(*EVENTS)
        self._heard_s = time.perf_counter()
        return rate_hz

    def _send(self, command: str, **arguments: object) -> None:
        with contextlib.suppress(UserError):  # the rig is gone, which pauses the task anyway
            self._client.send(command, **arguments)

    def _poll(self) -> None:
        while event := self._events.receive():
            self._heard_s = time.perf_counter()
            self.event_taken.emit(event)
            self.experiment.take(event.fields, self._heard_s, event.missed)
        while answer := self._client.answer():
            if not answer["ok"]:
                self.experiment.refused(answer["error"], time.perf_counter())
        if time.perf_counter() > self._heard_s + _SILENT_S:
            self._heard_s = time.perf_counter()
            self._look_for_a_new_helper()

    def _look_for_a_new_helper(self) -> None:
        old = self._client
        if not self._endpoint.alive():
            with contextlib.suppress(UserError):
                rate_hz = self._connect(Client(self._rig.config, old.endpoint.role))
                old.close()
                self.experiment.rig_restarted(rate_hz, time.perf_counter())

    def _draw(self) -> None:
        now_s = time.perf_counter()
        if self.stage.content.phase == "feedback" and now_s > self._painted_s + _PAINT_PATIENCE_S:
            self.experiment.refused("The participant's window was hidden or frozen.", now_s)
        screen = self.experiment.frame(now_s)
        if screen.phase != self.stage.content.phase:
            self._painted_s = now_s
        self.stage.show_screen(screen, now_s)
        page = self.form if screen.phase == "questionnaire" else self.stage
        if page is not self.currentWidget():
            self.form.clear()
            self.setCurrentWidget(page)
            self.setFocus()
            if page is self.form:
                self._shown(screen)

    def _shown(self, screen: Screen) -> None:
        self._painted_s = time.perf_counter()
        self.experiment.shown(screen, self._painted_s)
        self.frame_shown.emit(screen)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space and not event.isAutoRepeat():
            self.experiment.key_pressed(time.perf_counter())
        elif event.key() == Qt.Key.Key_Escape:
            self.experiment.operate("pause", time.perf_counter())
            self.showNormal()
        elif event.key() == Qt.Key.Key_F11:
            self.showFullScreen()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self._timers[0].isActive():
            for timer in self._timers:
                timer.stop()
            self.experiment.operate("pause", time.perf_counter())
            self._client.close()
        super().closeEvent(event)

"""The six NASA-TLX scales, and the participant's strategy."""

from __future__ import annotations

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QGridLayout, QPlainTextEdit, QPushButton, QSlider, QStyle, QWidget

from phaseloop.neurofeedback.store import SCALES
from phaseloop.settings.task_schema import Text
from phaseloop.system import theme

_MAX_STRATEGY = 5000
_STYLE = f"""
QWidget, QPlainTextEdit {{ font-size: 20px; color: {theme.TEXT} }}
QLabel#why {{ font-size: 30px }}
QLabel#dim {{ font-size: 16px }}
QSlider::groove {{ height: 6px; background: {theme.LINE}; border-radius: 3px }}
QSlider::handle {{ width: 22px; margin: -9px 0; border-radius: 11px; background: {theme.ORANGE} }}
QSlider[answered="false"]::handle {{ background: transparent }}
"""


class _Scale(QSlider):
    """0 to 100 in steps of 5. It shows no mark until it is touched, so it suggests no answer."""

    def __init__(self) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(0, 20)
        self.setMinimumHeight(34)
        self.actionTriggered.connect(lambda: self.set_answered(True))

    def set_answered(self, answered: bool) -> None:
        self.setProperty("answered", answered)
        self.style().polish(self)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setValue(
            QStyle.sliderValueFromPosition(0, 20, int(event.position().x()), self.width())
        )
        self.triggerAction(QSlider.SliderAction.SliderMove)
        super().mousePressEvent(event)


class Questionnaire(QWidget):
    answered = Signal(dict)

    def __init__(self, text: Text) -> None:
        super().__init__()
        self.setStyleSheet(_STYLE)
        self.scales = {name: _Scale() for name in SCALES}
        self.strategy, self.submit = QPlainTextEdit(), QPushButton(text.submit.replace("&", "&&"))
        grid = QGridLayout(self)
        grid.setContentsMargins(90, 40, 90, 40)
        grid.setSpacing(16)
        grid.setColumnStretch(2, 1)
        grid.addWidget(theme.label(text.questionnaire, "why", wrap=True), 0, 0, 1, 4)
        for row, (name, scale) in enumerate(self.scales.items(), 1):
            low, high = (
                (text.perfect, text.failure) if name == "performance" else (text.low, text.high)
            )
            parts = (
                theme.label(getattr(text, name)),
                theme.label(low, "dim"),
                scale,
                theme.label(high, "dim"),
            )
            for column, part in enumerate(parts):
                grid.addWidget(part, row, column)
            scale.actionTriggered.connect(self._check)
        grid.addWidget(theme.label(text.strategy, wrap=True), 7, 0, 1, 4)
        grid.addWidget(self.strategy, 8, 0, 1, 4)
        grid.addWidget(self.submit, 9, 3)
        self.submit.clicked.connect(self._submit)
        self.clear()

    def clear(self) -> None:
        for scale in self.scales.values():
            scale.setValue(10)
            scale.set_answered(False)
        self.strategy.clear()
        self._check()

    def _check(self) -> None:
        self.submit.setEnabled(all(scale.property("answered") for scale in self.scales.values()))

    def _submit(self) -> None:
        answers = {name: 5 * scale.value() for name, scale in self.scales.items()}
        self.answered.emit({**answers, "strategy": self.strategy.toPlainText()[:_MAX_STRATEGY]})

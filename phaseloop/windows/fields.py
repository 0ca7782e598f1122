"""One row of the editor for each declared setting."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QEvent, QLocale, QObject, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QValidator
from PySide6.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QGridLayout,
    QLineEdit,
    QWidget,
)

from phaseloop.helper.outputs.devices import serial_ports
from phaseloop.settings.describe import EFFECTS
from phaseloop.settings.fields import Declaration
from phaseloop.system.theme import label

_TAGS = {
    "disarm": "disarms",
    "refit": "refits",
    "recalibrate": "new baseline",
    "reload": "needs Reload",
}
_WIDTH = 138
_LONG_TEXTS = ("state.conditions", "input.weights")


class _Number(QDoubleSpinBox):
    """Shows no trailing zeros, and takes a decimal comma as well as a point.

    What is typed is never bent into the range: 500 must not become 50. The rig refuses it.
    """

    def __init__(self, declared: Declaration) -> None:
        super().__init__()
        self._declared = declared
        self.setLocale(QLocale.c())
        self.setDecimals(0 if declared.kind is int else 6)
        self.setRange(-1e15, 1e15)
        self.setKeyboardTracking(False)
        self.setSuffix(declared.unit if declared.unit in ("°", "") else f" {declared.unit}")
        span = (declared.high or 0) - (declared.low or 0)
        self.setSingleStep(0.05 if span <= 1 and declared.kind is float else 1)

    def textFromValue(self, value: float) -> str:
        return f"{value:.12g}"

    def valueFromText(self, text: str) -> float:
        return super().valueFromText(text.replace(",", "."))

    def validate(self, text: str, position: int) -> tuple[QValidator.State, str, int]:
        return super().validate(text.replace(",", "."), position)

    def stepEnabled(self) -> QAbstractSpinBox.StepEnabledFlag:
        flag, value, step = QAbstractSpinBox.StepEnabledFlag, self.value(), self.singleStep()
        up = (
            flag.StepUpEnabled
            if value + step <= (self._declared.high or math.inf)
            else flag.StepNone
        )
        return up | (
            flag.StepDownEnabled if value - step >= (self._declared.low or 0) else flag.StepNone
        )


def title_of(declared: Declaration) -> str:
    words = declared.name.split("_")
    if declared.unit and words[-1] not in ("percentile", "seconds"):
        words.pop()
    return " ".join(words).capitalize().replace("Ttl", "TTL").replace("Lsl", "LSL")


class Field(QWidget):
    """`edited` carries a `{key: value}` change, and `pointed_at` the help."""

    edited = Signal(dict)
    pointed_at = Signal(str)

    def __init__(self, declared: Declaration) -> None:
        super().__init__()
        self.declared, self._value = declared, declared.default
        self.help = (
            f"{declared.key}: {declared.help} Takes {declared.allowed}. "
            f"Applies {EFFECTS[declared.effect]}."
        )
        self.input, self._show = self._make_input()
        self.input.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.input.setAccessibleName(declared.key)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(0, 1)
        grid.addWidget(label(title_of(declared)), 0, 0)
        grid.addWidget(label(_TAGS.get(declared.effect, ""), "effect"), 0, 1)
        if declared.key in _LONG_TEXTS:
            grid.addWidget(self.input, 1, 0, 1, 2)
        else:
            self.input.setFixedWidth(_WIDTH)
            grid.addWidget(self.input, 0, 2)
        for watched in (self, self.input):
            watched.installEventFilter(self)

    def _make_input(self) -> tuple[QWidget, Callable[[Any], None]]:
        declared = self.declared
        if declared.kind is bool:
            box = QCheckBox()
            box.toggled.connect(self._edit)
            return box, box.setChecked
        if declared.choices or declared.key == "output.port":
            choice = QComboBox(editable=not declared.choices)
            choice.addItems(list(declared.choices) or serial_ports())
            choice.textActivated.connect(self._edit)
            if typed := choice.lineEdit():
                typed.editingFinished.connect(lambda: self._edit(choice.currentText().strip()))
            return choice, choice.setCurrentText
        if declared.kind is str:
            text = QLineEdit()
            text.editingFinished.connect(lambda: self._edit(text.text().strip()))
            return text, text.setText
        number = _Number(declared)
        number.valueChanged.connect(lambda value: self._edit(declared.kind(value)))
        return number, number.setValue

    def _edit(self, value: object) -> None:
        if value != self._value:
            self._value = value
            self.edited.emit({self.declared.key: value})

    def show_value(self, value: object) -> None:
        """What the user is in the middle of typing stays, unless the value itself has changed."""
        if value != self._value or not self.input.hasFocus():
            self._value = value
            with QSignalBlocker(self.input):
                self._show(value)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Enter, QEvent.Type.FocusIn):
            self.pointed_at.emit(self.help)
        if event.type() == QEvent.Type.Wheel and watched is self.input:
            event.ignore()  # scrolling the page must not change a setting
            return True
        return False

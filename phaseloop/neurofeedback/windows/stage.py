"""Draws the participant's screen."""

from __future__ import annotations

import math
from collections.abc import Callable

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from phaseloop.neurofeedback.ball import TOP
from phaseloop.neurofeedback.screen import Screen

_EASING_S = 0.07
_BALL, _SEAM, _GREY, _WORDS = "#e8792b", "#2b1608", "#555c66", "#f0f0f0"
_LARGE = ("go", "result", "ready")


class Stage(QWidget):
    """Sizes are shares of the height. `painted` is called when a screen has been drawn."""

    def __init__(self, painted: Callable[[Screen], None]) -> None:
        super().__init__()
        self._painted, self.content = painted, Screen("waiting")
        self._height, self._power, self._eased_s = TOP, 0.0, 0.0
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setCursor(Qt.CursorShape.BlankCursor)

    def show_screen(self, screen: Screen, now_s: float) -> None:
        """The ball glides to each new height, so that steps of 250 ms look like one motion."""
        share, self._eased_s = 1 - math.exp(-(now_s - self._eased_s) / _EASING_S), now_s
        before, self.content = self.content, screen
        height = screen.ball[1] if screen.ball else TOP
        self._height += (height - self._height) * (
            share if before.ball and screen.phase != "ready" else 1
        )
        self._power += ((screen.power or 0) - self._power) * share
        if screen.phase != before.phase or screen.ball or before.ball:
            self.update()

    def ball_centre(self) -> QPointF:
        unit, across = self.height(), self.content.ball[0] if self.content.ball else 0
        return QPointF(
            0.1 * unit + across * (self.width() - 0.3 * unit),
            unit * (0.1 + 0.76 * (1 - self._height / TOP)),
        )

    def paintEvent(self, event: QPaintEvent) -> None:
        screen, unit = self.content, self.height()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if screen.patch:
                painter.fillRect(
                    QRectF(0, 0.93 * unit, 0.07 * unit, 0.07 * unit), Qt.GlobalColor.white
                )
            if screen.ball:
                painter.fillRect(
                    QRectF(0.1 * unit, 0.91 * unit, self.width() - 0.3 * unit, 3), QColor(_GREY)
                )
            if screen.power is not None:
                self._paint_power(painter, unit)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if screen.ball:
                self._paint_ball(painter, 0.05 * unit, screen.ball[0])
            self._paint_words(painter, unit)
        self._painted(screen)

    def _paint_words(self, painter: QPainter, unit: float) -> None:
        screen, middle, font = self.content, QPointF(self.rect().center()), painter.font()
        box = QRectF(
            0.12 * self.width(),
            0.05 * unit,
            0.76 * self.width(),
            (0.35 if screen.cross else 0.9) * unit,
        )
        flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
        size = (0.12 if screen.phase in _LARGE else 0.05) * unit
        while screen.text and size > 8:  # a long translation shrinks to fit
            font.setPixelSize(int(size))
            painter.setFont(font)
            if box.contains(painter.boundingRect(box, flags, screen.text)):
                break
            size *= 0.9
        painter.setPen(QPen(QColor("#3ddc84" if screen.phase == "go" else _WORDS), 0.005 * unit))
        painter.drawText(box, flags, screen.text)
        for arm in (QPointF(0.03 * unit, 0), QPointF(0, 0.03 * unit)) if screen.cross else ():
            painter.drawLine(middle - arm, middle + arm)

    def _paint_ball(self, painter: QPainter, radius: float, across: float) -> None:
        painter.save()
        painter.translate(self.ball_centre())
        painter.rotate(540 * across)
        painter.setPen(QPen(QColor(_SEAM), radius / 16))
        painter.setBrush(QColor(_BALL))
        painter.drawEllipse(QPointF(), radius, radius)
        seams, corner = QPainterPath(), radius * 0.707
        for side in (-1, 1):
            seams.moveTo(side * corner, -corner)
            seams.quadTo(side * radius * 0.15, 0, side * corner, corner)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawPath(seams)
        painter.drawLine(QPointF(-radius, 0), QPointF(radius, 0))
        painter.drawLine(QPointF(0, -radius), QPointF(0, radius))
        painter.restore()

    def _paint_power(self, painter: QPainter, unit: float) -> None:
        """The threshold is half-way up."""
        well = QRectF(self.width() - 0.1 * unit, 0.1 * unit, 0.04 * unit, 0.81 * unit)
        painter.fillRect(well, QColor("#1c2026"))
        filled = well.adjusted(0, well.height() * (1 - min(self._power / 2, 1)), 0, 0)
        painter.fillRect(filled, QColor("#d9534f" if self._power > 1 else "#4a9fe0"))
        painter.fillRect(
            QRectF(well.left() - 8, well.center().y() - 1, well.width() + 16, 3), QColor(_WORDS)
        )

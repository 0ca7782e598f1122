"""The ball's height: 100 at the top, 0 on the floor."""

from __future__ import annotations

from dataclasses import dataclass, field

TOP = 100.0


def drop_per_update(update_s: float, floor_s: float, share_over: float) -> float:
    """The step that brings the ball down in `floor_s` when `share_over` of updates are over."""
    return TOP * update_s / (floor_s * max(share_over, 0.01))


@dataclass
class Ball:
    """`path` holds (power over threshold, height) after each update."""

    drop: float
    rise_ratio: float = 0.0
    height: float = TOP
    path: list[tuple[float, float]] = field(default_factory=list)

    def update(self, ratio: float) -> None:
        change = -self.drop if ratio > 1 else self.drop * self.rise_ratio
        self.height = min(max(self.height + change, 0.0), TOP)
        self.path.append((ratio, self.height))

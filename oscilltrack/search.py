"""Finding the phase that suppresses or amplifies a rhythm, and confirming it on fresh epochs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from oscilltrack.epoch_power import EpochMeter, Piece, Powers
from oscilltrack.modulation import Change, paired_change
from oscilltrack.phase_curve import PhaseCurve

ON_S, OFF_S = 4.0, 0.5
ROUNDS, FEWEST_ROUNDS = 16, 4
ROLES = ("chosen", "opposite", "sham")
ALPHA = 0.01
_FEWEST_EPOCHS = 24
_SURE_DEG, _SURE_ODDS, _WORTH_ODDS = 10.0, 100.0, 1.0
_NEGLIGIBLE_DB = 0.4
# The flanks of the curve tell most about its phase, and its top about whether there is one.
_FLANK_DEG = 60.0
# Removal assumes a linear rhythm, and can move a real one's power by nearly 1 dB either way.
_REMOVAL_DOUBT_DB, _RAW_ALPHA = 2.0, 0.05
Basis = Literal["power", "ringing"]


@dataclass(frozen=True)
class Trial:
    """One epoch. Its `role` is "search", or one of `ROLES`. A sham sends triggers only."""

    target_deg: float
    role: str = "search"


@dataclass(frozen=True)
class Choice:
    """A pulse that moves the rhythm itself shows as "ringing": removal takes its power away."""

    phase_deg: float
    reach_deg: float
    basis: Basis


@dataclass(frozen=True, eq=False)
class Progress:
    targets_deg: Sequence[float]
    powers: Powers
    curve: PhaseCurve
    raw_curve: PhaseCurve

    @classmethod
    def of(cls, targets_deg: Sequence[float], powers: Powers) -> Progress:
        powers = powers.where(powers.pulsed)
        curves = (PhaseCurve.fit(targets_deg, own) for own in (powers.db, powers.raw_db))
        return cls(targets_deg, powers, *curves)

    def choice(self, amplify: bool) -> Choice:
        ringing = self.powers.ringing
        own = ringing if ringing.found else self.curve
        phase_deg = round(own.amplifying_deg + 180 * (not amplify)) % 360
        return Choice(float(phase_deg), own.reach_deg, "ringing" if ringing.found else "power")

    def favours_an_effect(self, odds: float) -> bool:
        return self.powers.ringing.found or self.curve.log_odds > math.log(odds)


@dataclass(frozen=True)
class Confirmation:
    """Changes are the chosen phase's, in dB. `p_value` is one-sided, as the direction was named."""

    against_opposite: Change
    against_sham: Change
    raw_against_opposite: Change
    raw_against_sham: Change
    p_value: float
    rounds: int
    doubt: Literal["", "too long", "removal"]

    @property
    def confirmed(self) -> bool:
        return self.p_value < ALPHA and not self.doubt and self.rounds >= FEWEST_ROUNDS

    @classmethod
    def of(
        cls, roles: Sequence[str], powers: Powers, choice: Choice, amplify: bool
    ) -> Confirmation:
        """`powers` are those of the fresh epochs alone, which come in rounds of all `ROLES`."""
        rounds = len(roles) // len(ROLES)
        order = np.argsort(
            [ROLES.index(own) for own in roles[: len(ROLES) * rounds]], kind="stable"
        )
        powers = powers.where(powers.pulsed | (np.array(roles) == "sham"))
        changes = [
            paired_change(by_role[0], other)
            for by_role in (
                own[order].reshape(len(ROLES), rounds) for own in (powers.db, powers.raw_db)
            )
            for other in by_role[1:]
        ]
        removed, _, raw, _ = changes
        rounds = round(np.nan_to_num(removed.freedom + 1))
        sign = 1 if amplify else -1
        p_value = scipy.stats.t.sf(
            sign * removed.db / max(removed.error_db, 1e-12), removed.freedom
        )
        if choice.basis == "ringing":
            p_value = scipy.stats.norm.sf(sign * powers.ringing.z_towards(choice.phase_deg))
        small = choice.basis == "power" and abs(removed.db) < _REMOVAL_DOUBT_DB
        doubt: Literal["", "too long", "removal"] = ""
        if powers.too_long or (small and not raw.p_value < _RAW_ALPHA):
            doubt = "too long" if powers.too_long else "removal"
        return cls(changes[0], changes[1], changes[2], changes[3], float(p_value), rounds, doubt)


class PhaseSearch:
    """Ask for each `next_trial`, run it, and `measure` it. Measuring may lag, on another thread.

    Trials come in opposite pairs, in random order. That cancels drift, and whatever in the fitted
    response follows the rhythm and not the pulse.
    """

    def __init__(
        self, new_meter: Callable[[], EpochMeter], amplify: bool, most_epochs: int, seed: int = 0
    ) -> None:
        self.amplify, self._most_epochs = amplify, most_epochs
        self._random = np.random.default_rng(seed)
        self._meter, self._fresh_meter = new_meter(), new_meter()
        self._coming: list[Trial] = []
        self._roles: list[str] = []
        self._searched = 0
        self.progress = Progress.of([], self._meter.powers())
        self.searching = True
        self.choice: Choice | None = None
        self.confirmation: Confirmation | None = None

    @property
    def trials_left(self) -> int:
        """At most."""
        more = self._most_epochs - self._searched + len(ROLES) * ROUNDS
        return len(self._coming) + more * self.searching

    def next_trial(self) -> Trial | None:
        if self.searching and not self._coming:
            self._plan(self.progress)
        return self._coming.pop(0) if self._coming else None

    def _plan(self, progress: Progress) -> None:
        choice, last = progress.choice(self.amplify), self._searched + 2 > self._most_epochs
        if np.isfinite(progress.powers.db).sum() >= _FEWEST_EPOCHS or last:
            sure = choice.reach_deg < _SURE_DEG and progress.favours_an_effect(_SURE_ODDS)
            flat = max(own.most_depth_db for own in (progress.curve, progress.raw_curve))
            self.searching = not (sure or last or flat < _NEGLIGIBLE_DB)
        if self.searching:
            drawn_deg = np.angle(self._random.choice(progress.curve.draws), deg=True)
            target_deg = round(drawn_deg + _FLANK_DEG * (-1) ** (self._searched // 2))
            halves = self._random.permutation([0, 180])
            self._coming = [Trial(float((target_deg + own) % 360)) for own in halves]
            self._searched += 2
        elif progress.favours_an_effect(_WORTH_ODDS):
            self.choice = choice
            roles = (
                ROLES[at] for _ in range(ROUNDS) for at in self._random.permutation(len(ROLES))
            )
            self._coming = [
                Trial((choice.phase_deg + 180 * (own == "opposite")) % 360, own) for own in roles
            ]

    def measure(self, trial: Trial, piece: Piece) -> None:
        if trial.role == "search" and self.searching:
            self._meter.add(piece)
            targets_deg = [*self.progress.targets_deg, trial.target_deg]
            self.progress = Progress.of(targets_deg, self._meter.powers())
        elif trial.role != "search" and self.choice:
            self._fresh_meter.add(piece)
            self._roles.append(trial.role)
            if len(self._roles) == len(ROLES) * ROUNDS:
                powers = self._fresh_meter.powers()
                self.confirmation = Confirmation.of(self._roles, powers, self.choice, self.amplify)

"""Neurofeedback sessions in one table. This is the only place where a report learns of groups."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from phaseloop.analysis.neurofeedback.measures import MeasuredSession
from phaseloop.errors import UserError
from phaseloop.journal import Entry
from phaseloop.neurofeedback.study import Study


class FeedbackData:
    """`group` is empty in `trials` and `paths`, unless the study has been unblinded."""

    def __init__(self, sessions: Sequence[MeasuredSession]) -> None:
        self.sessions, self.blind = [own for own in sessions if own.entries], False
        if not self.sessions:
            raise UserError("No trial has ended yet, so there is nothing to report.")
        self.recorded_groups: dict[str, list[MeasuredSession]] = {}
        trials, paths, forms = [], [], []
        for own in self.sessions:
            study, table = self._unblinded_study(own), own.table()
            group = study.group_of(own.session.participant) if study else ""
            if study:
                shown: list[Entry] = [
                    study.unseal(e["sealed"]) if "sealed" in e else {} for e in own.entries
                ]
                table["shown_score"] = pd.Series([e.get("score") for e in shown], dtype=float)
            trials.append(table.assign(group=group))
            paths.append(own.paths().assign(group=group))
            forms.append(own.workload().assign(group=group))
            if own.recorded:
                self.recorded_groups.setdefault(group, []).append(own)
        self.recorded_groups = dict(sorted(self.recorded_groups.items()))
        self.trials = pd.concat(trials, ignore_index=True)
        self.paths = pd.concat([own for own in paths if len(own)] or paths, ignore_index=True)
        self.workload = pd.concat([own for own in forms if len(own)] or forms, ignore_index=True)

    def _unblinded_study(self, own: MeasuredSession) -> Study | None:
        if not Study.is_in(own.session.root):
            return None
        study = Study(own.session.root)
        self.blind |= not study.unblinded
        return study if study.unblinded else None

"""What a search found, in words: for the editor at once, and for the report afterwards."""

from __future__ import annotations

import numpy as np

from oscilltrack import Change
from oscilltrack.response import LONGEST_RESPONSE_S
from oscilltrack.search import ALPHA, FEWEST_ROUNDS, Choice, Confirmation, Progress

_SURE_ODDS = 4.6
_LONGEST_MS = round(1000 * LONGEST_RESPONSE_S)


def _size(change: Change) -> str:
    low, high = change.interval_db
    return f"{change.db:+.1f} dB (95% CI {low:+.1f} to {high:+.1f})"


def could_tell(progress: Progress) -> bool:
    return 2 * np.isfinite(progress.powers.db).sum() > len(progress.targets_deg)


def no_effect(progress: Progress) -> str:
    if not could_tell(progress):
        return (
            f"The search could not tell: only {np.isfinite(progress.powers.db).sum()} of "
            f"{len(progress.targets_deg)} epochs had pulses and a good signal. Check the electrode "
            "and the gates."
        )
    words = (
        "The search found no effect that depends on phase. With the pulses' response removed, any "
        f"is smaller than ±{progress.curve.most_depth_db:.1f} dB, with 95% probability."
    )
    if progress.raw_curve.log_odds > _SURE_ODDS:
        words += (
            " Raw power does vary with phase. A response that merely adds to the signal does that, "
            "and so does an effect that ends with the response."
        )
    return words


def chosen(choice: Choice, amplify: bool) -> str:
    goal = "amplify" if amplify else "suppress"
    return (
        f"The search chose {choice.phase_deg:.0f}° (±{choice.reach_deg:.0f}°) to {goal} the rhythm."
    )


def outcome(
    choice: Choice, found: Confirmation, amplify: bool, searches: int = 1
) -> tuple[bool, str]:
    """Whether the phase is confirmed, allowing for that many searches, and the sentences."""
    lead, p_value = chosen(choice, amplify), min(found.p_value * searches, 1.0)
    if found.rounds < FEWEST_ROUNDS:
        return False, (
            f"{lead} It is not confirmed: too few fresh epochs had pulses and a good signal. "
            "Check the electrode and the gates."
        )
    test = f"{found.rounds} fresh rounds, one-sided "
    test += "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
    test += f", allowing for {searches} searches" * (searches > 1)
    sizes = (
        f"With the pulses' response removed, power there is {_size(found.against_opposite)} "
        f"against the opposite phase, and {_size(found.against_sham)} against sham. Raw, those are "
        f"{found.raw_against_opposite.db:+.1f} and {found.raw_against_sham.db:+.1f} dB."
    )
    if not p_value < ALPHA:
        return False, f"{lead} That was not confirmed ({test}), so no effect is claimed. {sizes}"
    if found.doubt:
        why = "the change is small, and shows only once the response is removed"
        if found.doubt == "too long":
            why = f"the pulses' response lasts {_LONGEST_MS} ms or more, and may pass for an effect"
        return False, f"{lead} That is in doubt ({test}): {why}. {sizes}"
    words = f"{lead} It is confirmed that the phase matters ({test})"
    if choice.basis == "ringing":
        return True, (
            f"{words}: the rhythm rings on from each pulse after the response has ended. The size "
            f"of that effect cannot be parted from the response. {sizes}"
        )
    low, high = found.against_sham.interval_db
    if not (low > 0 if amplify else high < 0):
        words += f", though not that it {'raises' if amplify else 'lowers'} power against sham"
    return True, f"{words}. {sizes}"

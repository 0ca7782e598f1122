"""The settings of the neurofeedback experiment."""

from __future__ import annotations

from typing import Literal

from phaseloop.settings.fields import Section, setting
from phaseloop.settings.lists import MAX_CHANNELS, MAX_LINE, NumberList

MAX_MOVEMENT_CHANNELS = 8


def _channel(help: str, rare: bool = False) -> int:
    return setting(0, help, 0, MAX_CHANNELS, rare=rare)


def _line(default: int, when: str) -> int:
    return setting(default, f"The TTL line that is high {when}. 0: none.", 0, MAX_LINE, rare=True)


def _text(default: str, where: str) -> str:
    return setting(default, where, rare=True)


class Neurofeedback(Section):
    """The experiment (He 2019, 2020). A session keeps the settings that it began with."""

    enabled: bool = setting(False, "Reserve the task's TTL lines and pass on its channels.")
    hemispheres: Literal["current", "both", "left", "right"] = setting(
        "current", "current: the channel and band in force. both: each, in random order."
    )
    left_channel: int = _channel(
        "The left hemisphere's channel. `phaseloop calibrate` fills it in."
    )
    left_reference_channel: int = _channel("Subtracted from it. 0: none.", rare=True)
    left_center_hz: float = setting(20.0, "The left hemisphere's beta frequency.", 3, 200)
    right_channel: int = _channel("The right hemisphere's channel.")
    right_reference_channel: int = _channel("Subtracted from it. 0: none.", rare=True)
    right_center_hz: float = setting(20.0, "The right hemisphere's beta frequency.", 3, 200)
    runs: int = setting(5, "Runs for each hemisphere, each of two blocks.", 1, 100)
    trials: int = setting(10, "Trials in a block.", 1, 100)
    response: Literal["none", "force", "ttl", "key"] = setting(
        "none", "What answers the go cue: a force channel, a TTL button or the space bar."
    )
    force_channel: int = _channel("force: the pinch meter.")
    left_force_channel: int = _channel(
        "force: the left hand's own meter, if it has one.", rare=True
    )
    response_line: int = setting(8, "ttl: the button's line.", 1, MAX_LINE, rare=True)
    movement_channels: NumberList = setting(
        "", "Up to 8 EMG or accelerometer channels that flag trials."
    )
    monitor: int = setting(0, "The participant's monitor, from 1. 0: in a window.", 0, 16)
    show_power: bool = setting(False, "Show a power bar and the threshold line.")
    rise_ratio: float = setting(
        0.0,
        "Below threshold the ball rises by this share of a step. 0.33 holds it level at rest.",
        0,
        1,
    )
    floor_s: float = setting(
        5.0, "At rest the ball reaches the floor in about this time.", 1, 60, rare=True
    )
    rest_each_run: bool = setting(
        False, "A new threshold for each run, not each hemisphere.", rare=True
    )
    breaks: bool = setting(True, "Between runs, wait until the operator goes on.", rare=True)
    questionnaire: bool = setting(False, "NASA-TLX and strategy after each hemisphere.", rare=True)
    instructions_s: float = setting(10.0, "Instructions before each block.", 0.1, 120, rare=True)
    ready_s: float = setting(2.0, "Getting ready.", 0.5, 10, rare=True)
    shortest_feedback_s: float = setting(5.0, "Feedback lasts from this…", 1, 30, rare=True)
    longest_feedback_s: float = setting(8.0, "…to this, at random.", 1, 30, rare=True)
    shortest_blank_s: float = setting(
        2.0, "The blank before the go cue lasts from this…", 0.6, 10, rare=True
    )
    longest_blank_s: float = setting(3.0, "…to this, at random.", 0.6, 10, rare=True)
    response_s: float = setting(2.0, "No response within this is a miss.", 0.5, 5, rare=True)
    result_s: float = setting(1.0, "The result stays on screen.", 0.1, 10, rare=True)
    fast_ms: float = setting(500.0, "A quicker response is praised.", 100, 5000, rare=True)
    force_percent: float = setting(
        50.0, "Of the maximum voluntary force, for a pinch to count.", 15, 95, rare=True
    )
    movement_factor: float = setting(
        3.0, "Movement is a 100 ms RMS over this many times its median at rest.", 1, 1000, rare=True
    )
    pinches: int = setting(
        30, "For each hand, in the block that feeds `phaseloop calibrate`.", 6, 200, rare=True
    )
    photodiode: bool = setting(
        False, "A corner patch, white during feedback and the go cue.", rare=True
    )
    photodiode_channel: int = _channel(
        "The photodiode on it, for exact cue times. 0: none.", rare=True
    )
    lsl: bool = setting(
        False, "Publish markers, power and the ball on LSL. Needs pylsl.", rare=True
    )
    analysis: Literal["auto", "he2019", "he2020"] = setting(
        "auto",
        "Whose filters, wavelets and baseline the report uses. auto: he2020 if rest_each_run.",
        rare=True,
    )
    average_channels: NumberList = setting(
        "", 'The report subtracts their common average, like "1-24". Empty: none.', rare=True
    )
    mains_hz: int = setting(50, "he2020: the report's notch. 0: none.", 0, 60, rare=True)
    map_channels: NumberList = setting(
        "", "The report maps the first 8 of these, beside both hemispheres.", rare=True
    )
    trial_line: int = _line(9, "during a trial")
    feedback_line: int = _line(10, "during feedback")
    training_line: int = _line(11, "in training blocks")
    no_training_line: int = _line(12, "in no-training blocks")
    left_cue_line: int = _line(13, "during a go cue for the left hand")
    right_cue_line: int = _line(14, "during a go cue for the right, or either, hand")


class Text(Section):
    """Every word that the participant sees, in any language. {hand} and {score} are filled in."""

    waiting: str = _text("The experiment will begin shortly.", "Before the start.")
    paused: str = _text("One moment, please.", "While paused, or without data.")
    between_runs: str = _text("Take a break.", "Between runs.")
    finished: str = _text("Finished. Thank you!", "At the end.")
    rest: str = _text(
        "Relax, keep still, and look at the cross.", "While the threshold is measured."
    )
    training: str = _text(
        "Keep the ball at the top of the screen. Imagining that you move {hand} may help, "
        "but do not really move.",
        "Before a training block.",
    )
    no_training: str = _text(
        "Just watch the ball. Do not try to control it.", "Before a no-training block."
    )
    respond: str = _text(
        "When you see GO, pinch with {hand} as fast as you can.",
        "Added to instructions with a go cue.",
    )
    left_hand: str = _text("your left hand", "For {hand}.")
    right_hand: str = _text("your right hand", "For {hand}.")
    either_hand: str = _text("your hand", "For {hand}, when the side is not known.")
    relax: str = _text("Relax {hand}.", "Before the maximum force is measured.")
    squeeze: str = _text("Pinch as hard as you can with {hand}!", "While it is measured.")
    ready: str = _text("Ready", "Before feedback.")
    score: str = _text("{score}", "After feedback, when there is no go cue.")
    go: str = _text("GO", "The go cue.")
    fast: str = _text("Well done!", "After a quick response.")
    slow: str = _text("Could be better!", "After a slow response.")
    missed: str = _text("Missed!", "After no response.")
    early: str = _text("Too early!", "After a movement before the cue.")
    questionnaire: str = _text("How was the task for you?", "Above the NASA-TLX scales.")
    mental: str = _text("Mental demand", "A NASA-TLX scale.")
    physical: str = _text("Physical demand", "A NASA-TLX scale.")
    temporal: str = _text("Time pressure", "A NASA-TLX scale.")
    performance: str = _text("Performance", "A NASA-TLX scale.")
    effort: str = _text("Effort", "A NASA-TLX scale.")
    frustration: str = _text("Frustration", "A NASA-TLX scale.")
    low: str = _text("Very low", "The left end of a scale.")
    high: str = _text("Very high", "The right end of a scale.")
    perfect: str = _text("Perfect", "The left end of the performance scale.")
    failure: str = _text("Failure", "The right end of the performance scale.")
    strategy: str = _text("What did you do to keep the ball up?", "Above the free text.")
    submit: str = _text("Done", "The questionnaire's button.")

"""Beta-burst detection: arrays in, arrays out.

Condition raw data with `oscilltrack.Conditioner`, measure it with a `LevelMeter`, set a `Threshold`
from rest, and mark bursts with `BurstRules`.
"""

from burstdetect.integer import IntegerBank
from burstdetect.meter import LevelMeter, Levels
from burstdetect.methods import TABLE_II_BANDS, Envelope, FilterBank, WindowPower
from burstdetect.offline import (
    EventScore,
    envelope_lag_s,
    f1_score,
    full_width,
    intervals,
    morlet,
    score_events,
)
from burstdetect.reactivity import Reactivity, movement_reactivity
from burstdetect.synthetic import Tone, synthetic_bursts
from burstdetect.thresholds import BurstRules, Threshold
from burstdetect.trials import (
    BurstMeasures,
    burst_measures,
    eeg_filter,
    reaction_time_s,
    rectified_mean,
    time_frequency,
)
from burstdetect.validation import BankCheck, auto_range, check_bank, group_delay_s

__all__ = [
    "TABLE_II_BANDS",
    "BankCheck",
    "BurstMeasures",
    "BurstRules",
    "Envelope",
    "EventScore",
    "FilterBank",
    "IntegerBank",
    "LevelMeter",
    "Levels",
    "Reactivity",
    "Threshold",
    "Tone",
    "WindowPower",
    "auto_range",
    "burst_measures",
    "check_bank",
    "eeg_filter",
    "envelope_lag_s",
    "f1_score",
    "full_width",
    "group_delay_s",
    "intervals",
    "morlet",
    "movement_reactivity",
    "reaction_time_s",
    "rectified_mean",
    "score_events",
    "synthetic_bursts",
    "time_frequency",
]

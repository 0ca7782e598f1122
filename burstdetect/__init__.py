"""Beta-burst detection: arrays in, arrays out.

Condition raw data with `oscilltrack.Conditioner`, measure it with a `LevelMeter`, set a `Threshold`
from rest, and mark bursts with `BurstRules`.
"""

from burstdetect.meter import LevelMeter, Levels
from burstdetect.methods import TABLE_II_BANDS, Envelope, FilterBank, WindowPower
from burstdetect.offline import envelope_lag_s, f1_score, full_width, intervals, morlet
from burstdetect.reactivity import Reactivity, movement_reactivity
from burstdetect.synthetic import Tone, synthetic_bursts
from burstdetect.thresholds import BurstRules, Threshold
from burstdetect.trials import (
    BurstMeasures,
    burst_measures,
    reaction_time_s,
    rectified_mean,
    time_frequency,
)

__all__ = [
    "TABLE_II_BANDS",
    "BurstMeasures",
    "BurstRules",
    "Envelope",
    "FilterBank",
    "LevelMeter",
    "Levels",
    "Reactivity",
    "Threshold",
    "Tone",
    "WindowPower",
    "burst_measures",
    "envelope_lag_s",
    "f1_score",
    "full_width",
    "intervals",
    "morlet",
    "movement_reactivity",
    "reaction_time_s",
    "rectified_mean",
    "synthetic_bursts",
    "time_frequency",
]

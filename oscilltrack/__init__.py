"""Causal phase estimation for brain rhythms: arrays in, arrays out.

Phase is in degrees of a cosine: 0 peak, 90 falling zero, 180 trough, 270 rising zero.
"""

from oscilltrack.accuracy import Accuracy, assess
from oscilltrack.band import Band
from oscilltrack.conditioning import Conditioner, Conditioning
from oscilltrack.kernels.conditioning import Fault
from oscilltrack.offline import (
    PhaseScore,
    analytic_signal,
    phase_at,
    score_phases,
    triggered_average,
    wrap_deg,
)
from oscilltrack.oscillator import OscillTrack
from oscilltrack.predictive import Forecast, PredictiveTracker
from oscilltrack.spectrum import Peak, Spectrum

__all__ = [
    "Accuracy",
    "Band",
    "Conditioner",
    "Conditioning",
    "Fault",
    "Forecast",
    "OscillTrack",
    "Peak",
    "PhaseScore",
    "PredictiveTracker",
    "Spectrum",
    "analytic_signal",
    "assess",
    "phase_at",
    "score_phases",
    "triggered_average",
    "wrap_deg",
]

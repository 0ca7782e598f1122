"""Causal phase estimation for brain rhythms: arrays in, arrays out.

Phase is in degrees of a cosine: 0 peak, 90 falling zero, 180 trough, 270 rising zero.
"""

from oscilltrack.accuracy import Accuracy, assess
from oscilltrack.band import Band
from oscilltrack.circular import (
    Significance,
    circular_fwhm_deg,
    circular_mean_deg,
    rayleigh_test,
    watson_williams,
)
from oscilltrack.cleaning import downsample, interpolate_artefacts
from oscilltrack.conditioning import Conditioner, Conditioning
from oscilltrack.integer import IntegerOscillTrack
from oscilltrack.integer_loop import PulseRules, TwinOutput, run_twin
from oscilltrack.kernels.conditioning import Fault
from oscilltrack.modulation import (
    Change,
    Modulation,
    band_power,
    phase_modulation,
    power_change,
    welch_spectrum,
)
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
from oscilltrack.response import Response
from oscilltrack.response_learning import ResponseLearner
from oscilltrack.response_removal import Removal, remove_response
from oscilltrack.spectrum import Peak, Spectrum
from oscilltrack.variability import (
    autocorrelogram,
    cv2,
    interval_histogram,
    temporal_variation_index,
)

__all__ = [
    "Accuracy",
    "Band",
    "Change",
    "Conditioner",
    "Conditioning",
    "Fault",
    "Forecast",
    "IntegerOscillTrack",
    "Modulation",
    "OscillTrack",
    "Peak",
    "PhaseScore",
    "PredictiveTracker",
    "PulseRules",
    "Removal",
    "Response",
    "ResponseLearner",
    "Significance",
    "Spectrum",
    "TwinOutput",
    "analytic_signal",
    "assess",
    "autocorrelogram",
    "band_power",
    "circular_fwhm_deg",
    "circular_mean_deg",
    "cv2",
    "downsample",
    "interpolate_artefacts",
    "interval_histogram",
    "phase_at",
    "phase_modulation",
    "power_change",
    "rayleigh_test",
    "remove_response",
    "run_twin",
    "score_phases",
    "temporal_variation_index",
    "triggered_average",
    "watson_williams",
    "welch_spectrum",
    "wrap_deg",
]

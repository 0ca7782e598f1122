"""The sleep presets on a scored night, judged by a filter that shares no code with the product."""

import numpy as np
import pandas as pd

from phaseloop.recordings import ArrayRecording
from phaseloop.replay import replay
from phaseloop.settings import load_settings
from phaseloop.system.folders import bundled
from tests.support.signals import landed_deg, miss_deg, offline

RATE = 100


def score_night(signals, preset, changes=None, seconds=np.inf, block_ms=23.2):
    """Of the real pulses. `signals` is the folder of recordings."""
    x = np.load(signals / "sleep_eeg_100hz.npy")[: int(min(seconds * RATE, 1e9))]
    stages = pd.read_csv(signals / "sleep_eeg_stages.csv")
    settings = load_settings(bundled("config") / f"{preset}.toml", changes)
    engine = replay(ArrayRecording(signals, x[None], RATE), settings, block_ms)
    times_s = np.array([own["landing_s"] for own in engine.of_type("pulse")])
    analytic = offline(x, RATE, settings.phase.center_hz, settings.phase.half_width_hz)
    misses = np.abs(miss_deg(landed_deg(times_s, analytic, RATE), 0))
    deep = stages[stages["stage"].isin(["N2", "N3"])][["start_s", "end_s"]].to_numpy()
    deep = deep.clip(settings.calibration.seconds, x.size / RATE)
    inside = ((times_s[:, None] >= deep[:, 0]) & (times_s[:, None] < deep[:, 1])).any(1)
    return {
        "pulses": times_s.size,
        "error_deg": misses.mean(),
        "right_half": (misses < 90).mean(),
        "in_n2_n3": inside.mean(),
        "per_minute": 60 * inside.sum() / np.diff(deep).sum(),
        "sham": len(engine.of_type("trigger")),
    }

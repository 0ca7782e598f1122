"""Thomas and Womelsdorf's validation, run through the engine on their synthetic set.

Blocks of 1 ms and no latency stand in for their microcontroller.
"""

import numpy as np
from scipy import signal

from burstdetect import full_width, synthetic_bursts
from phaseloop.engine import Engine
from phaseloop.node.setup import ROLES, Setup
from phaseloop.settings import load_settings
from phaseloop.system.folders import preset_path
from tests.support.signals import landed_deg, miss_deg

RATE, BASELINE_S = 1000, 30
SOS = np.vstack(
    [
        signal.butter(4, 100, fs=RATE, output="sos"),
        signal.butter(2, [12, 32], "bandpass", fs=RATE, output="sos"),
    ]
)


def group_delay_s(hz):
    return signal.group_delay(signal.sos2tf(SOS), [hz], fs=RATE)[1][0] / RATE


class Validation:
    """Against the band-passed signal as the filters give it, or without their delay."""

    def __init__(self, zero_shift, seconds=300):
        x, tones = synthetic_bursts(seconds, RATE)
        self.x, self.zero_shift = x.astype(np.float32), zero_shift
        self.tones = [tone for tone in tones if tone.start_s > BASELINE_S + 1]
        gain = np.abs(signal.sosfreqz(SOS, np.fft.rfftfreq(x.size, 1 / RATE), fs=RATE)[1])
        wave = np.fft.irfft(np.fft.rfft(x) * gain) if zero_shift else signal.sosfilt(SOS, x)
        self.analytic = signal.hilbert(wave)

    def run(self, changes):
        ideal = {"output.latency_ms": 0, "output.hold_ms": 0, "output.clock": "samples"}
        ideal |= {"stimulation.arm_on_start": True, "stimulation.pulse_width_ms": 0}
        ideal |= {"phase.as_published": not self.zero_shift}
        settings = load_settings(preset_path("neuroloop"), {**ideal, **changes})
        engine = Engine(Setup(ROLES["closed_loop"], 1, RATE, settings).check("validation"))
        for index, block in enumerate(self.x.reshape(-1, 1, 1)):
            engine.process(block, serve=index % 100 == 99)
        return engine, np.array([pulse["landing_s"] for pulse in engine.of_type("pulse")])

    def detection(self, engine):
        """Delays in periods of each tone that was found, the share found, false alarms a minute."""
        onsets_s = np.array([burst["onset"] for burst in engine.of_type("burst")]) / RATE
        delays, explained = [], np.zeros(onsets_s.size, bool)
        for tone in self.tones:
            own = (onsets_s > tone.start_s - 0.5 / tone.frequency_hz) & (
                onsets_s < tone.stop_s + 0.1
            )
            start_s = tone.start_s + (0 if self.zero_shift else group_delay_s(tone.frequency_hz))
            delays += [(onset - start_s) * tone.frequency_hz for onset in onsets_s[own][:1]]
            explained |= own
        minutes = (self.x.size / RATE - BASELINE_S - 1) / 60
        alarms = (~explained & (onsets_s > self.tones[0].start_s)).sum() / minutes
        return np.array(delays), len(delays) / len(self.tones), alarms

    def figures(self):
        misses = []
        for target in (0, 90, 180, 270):
            engine, times_s = self.run({"stimulation.target_phase_deg": target})
            misses += list(miss_deg(landed_deg(times_s, self.analytic, RATE), target))
        delays, found, alarms = self.detection(engine)
        bursting = engine.frames["bursting"] != 0
        errors_deg = np.angle(engine.frames["estimate"] / self.analytic, deg=True)[bursting]
        late_ms = []
        for trigger, sign in (("rising_zero", 1), ("falling_zero", -1)):
            wave = sign * self.analytic.real
            before = np.flatnonzero((wave[:-1] <= 0) & (wave[1:] > 0))
            crossings_ms = before + wave[before] / (wave[before] - wave[before + 1])
            times_s = self.run({"stimulation.trigger": trigger, "stimulation.delay_ms": 20})[1]
            late_ms += [min(1000 * time - 20 - crossings_ms, key=abs) for time in times_s]
        return {
            "median detection delay (periods)": np.median(delays),
            "detected within 3/4 period": (delays <= 0.75).mean() * found,
            "tones detected": found,
            "false alarms a minute": alarms,
            "phase error FWHM (°)": full_width(errors_deg, 3),
            "phase-trigger FWHM (°)": full_width(misses, 3),
            "delay-trigger FWHM (ms)": full_width(late_ms, 0.5),
        }

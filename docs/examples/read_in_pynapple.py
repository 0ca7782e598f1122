"""The phase at each pulse, in pynapple: python read_in_pynapple.py my-report/session.nwb

`phaseloop report RECORDING --nwb` writes that file.
"""

import sys

import numpy as np
import pynapple as nap
from scipy import signal, stats


def pulse_phases(path: str, band_hz: tuple[float, float] = (12, 22)) -> nap.Tsd:
    """In degrees, with 0 at the peak. The artefacts are still in this signal."""
    session = nap.load_file(path)
    lfp = session["followed_channel"][:, 0]
    band = nap.apply_bandpass_filter(lfp, band_hz, mode="butter", order=2)
    phase = nap.Tsd(band.t, np.angle(signal.hilbert(band.d), deg=True) % 360)
    return nap.Ts(session["pulses"].start).value_from(phase)


if __name__ == "__main__":
    phases = pulse_phases(sys.argv[1])
    print(f"{len(phases)} pulses, round {stats.circmean(phases.d, high=360):.0f} degrees")

"""Test signals, and a reference for their phase that shares no code with the product."""

import numpy as np
from scipy import signal

# name: file, rate, centre, half-width
RECORDINGS = {
    "m1": ("parkinson_m1_1000hz.npy", 1000, 17, 5),
    "theta": ("rat_theta_1000hz.npy", 1000, 7, 3),
    "alpha": ("eeg_alpha_500hz.npy", 500, 10, 2),
}
TARGETS = (0, 90, 180, 270)


def tone(seconds, rate=1000, hz=17.0, amplitude=100.0, noise=2.0, seed=0):
    """A cosine that starts at its peak, so its phase is 360 * hz * t."""
    times = np.arange(round(seconds * rate)) / rate
    white = np.random.default_rng(seed).standard_normal(times.size)
    return (amplitude * np.cos(2 * np.pi * hz * times) + noise * white).astype(np.float32)


def rhythm(seconds, rate=1000, hz=17.0, seed=0):
    """A waxing and waning rhythm in noise."""
    random = np.random.default_rng(seed)
    narrow = signal.butter(2, [hz - 2, hz + 2], "bandpass", fs=rate, output="sos")
    band, white = random.standard_normal((2, round(seconds * rate)))
    band = signal.sosfilt(narrow, band)
    return (50 * band / band.std() + 10 * white).astype(np.float32)


def offline(x, rate, center, half_width):
    taps = int(rate * 2.56 / half_width) | 1
    fir = signal.firwin(taps, [center - half_width, center + half_width], pass_zero=False, fs=rate)
    return signal.hilbert(signal.fftconvolve(x - x.mean(dtype=float), fir, "same"))


def miss_deg(degrees, target):
    return (np.asarray(degrees) - target + 180) % 360 - 180


def landed_deg(times_s, analytic, rate):
    unwrapped = np.unwrap(np.angle(analytic))
    return np.degrees(np.interp(np.asarray(times_s) * rate, np.arange(analytic.size), unwrapped))


def score(times_s, analytic, rate, target, start_s=31):
    """Mean error and pulses a second, from `start_s` to 2 s before the end."""
    times_s, stop_s = np.asarray(times_s), analytic.size / rate - 2
    kept = times_s[(times_s >= start_s) & (times_s < stop_s)]
    error = np.abs(miss_deg(landed_deg(kept, analytic, rate), target)).mean()
    return error, kept.size / (stop_s - start_s)


def cut(size, block_sizes):
    """(start, stop) pairs that cover `size` samples, going round `block_sizes`."""
    start = index = 0
    while start < size:
        stop = min(start + block_sizes[index % len(block_sizes)], size)
        yield start, stop
        start, index = stop, index + 1

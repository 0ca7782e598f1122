import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from burstdetect import FilterBank, LevelMeter, auto_range, check_bank, eeg_filter, time_frequency
from oscilltrack import Band, Conditioning

BAND, RATE = Band(22, 10), 1000
BANK = FilterBank(Conditioning(RATE), [BAND])


def test_a_tone_is_reconstructed_and_meets_the_designed_gain():
    times = np.arange(20 * RATE) / RATE
    x = np.cos(2 * np.pi * 20 * times) * (0.05 + (times % 5 > 4))
    found = check_bank(BANK, BAND, x)
    assert found.measured[found.hz == 20] == pytest.approx(found.designed[found.hz == 20], abs=0.03)
    for own in (found.delayed, found.zero_shift):
        assert abs(np.median(own.magnitude_errors)) < 0.05
        assert abs(np.median(own.phase_errors_deg)) < 8
    assert np.median(found.gaps_s) == pytest.approx(0.025, abs=0.001)


def test_a_ripple_at_a_crossing_is_no_half_wave():
    times = np.arange(5 * RATE) / RATE
    x = np.cos(2 * np.pi * 20 * times) + 1e-3 * np.cos(2 * np.pi * 300 * times)
    found = LevelMeter(BANK).process(x).frequency_hz[0, 0, RATE:]
    assert found == pytest.approx(20, abs=1)


@given(st.lists(st.integers(-(2**23), 2**23), min_size=1, max_size=5))
def test_auto_ranging_fits_14_bits_with_the_least_shift(counts):
    (shift, offset), counts = auto_range(counts), np.array(counts)
    assert -8192 <= ((counts >> shift) + offset).min() <= ((counts >> shift) + offset).max() < 8192
    assert not shift or np.ptp(counts >> shift - 1) >= 2**14


@pytest.mark.parametrize(("hz", "gain"), [(0.5, 0.5), (20, 1), (50, 0), (100, 0.5), (300, 0)])
def test_the_eeg_filter_has_the_papers_corners_and_no_delay(hz, gain):
    x = np.cos(2 * np.pi * hz * np.arange(40 * RATE) / RATE)
    assert eeg_filter(x, RATE)[15_000:25_000] == pytest.approx(gain * x[15_000:25_000], abs=0.01)


@pytest.mark.parametrize("hz", [10, 40, 80])
def test_six_cycles_are_six_at_every_frequency(hz):
    power = time_frequency(signal.unit_impulse(2001, "mid"), 500, 6)[1][hz - 1]
    lags_s = np.arange(-1000, 1001) / 500
    sd_s = np.sqrt(np.average(lags_s**2, weights=power) * 2)
    assert sd_s == pytest.approx(6 / (2 * np.pi * hz), rel=0.02)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from burstdetect import TABLE_II_BANDS, Envelope, FilterBank, LevelMeter, WindowPower
from oscilltrack import Band, Conditioner, Conditioning, Forecast
from tests.support.signals import cut, miss_deg, rhythm, tone

KHZ = Conditioning(1000)


@pytest.mark.parametrize(("rate", "center"), [(1000, 20), (500, 19), (1024, 16)])
def test_window_power_equals_scipy(rate, center):
    x, size = rhythm(60, rate) + 30, rate // 2
    sos, expected = signal.butter(2, [5, 85], "bandpass", fs=rate, output="sos"), []
    for start in range(0, x.size - size + 1, rate // 4):
        window = x[start : start + size].astype(float)
        hz, power = signal.periodogram(
            signal.sosfiltfilt(sos, window - window.mean()), rate, scaling="spectrum"
        )
        expected.append(power[np.abs(hz - center) <= 2].mean())
    levels = LevelMeter(WindowPower(Conditioning(rate), [Band(center, 2)])).process(x).level[0, 0]
    assert levels.size == 239
    np.testing.assert_allclose(levels, expected, rtol=1e-3)


def test_the_envelope_is_the_magnitude_of_each_channels_forecast():
    x, bands = np.array([rhythm(10), rhythm(10, hz=25, seed=1)]), [Band(17, 5), Band(25, 3)]
    levels = LevelMeter(Envelope.fit(x, KHZ, bands), 2).process(x).level
    for channel, band in np.ndindex(2, 2):
        expected = np.abs(Forecast.fit(x[channel], KHZ, bands[band]).apply(x[channel]))
        np.testing.assert_allclose(levels[channel, band], expected, atol=0.02)


@pytest.mark.parametrize(("stages", "anti_alias_hz"), [(2, 100), (1, 0), (3, 100), (4, 0)])
def test_measured_butterworth_responses_match_the_designs(stages, anti_alias_hz):
    impulse, hz = signal.unit_impulse(16_000), np.fft.rfftfreq(16_000, 0.001)
    waves = (
        LevelMeter(FilterBank(KHZ, TABLE_II_BANDS, "butterworth", stages, anti_alias_hz))
        .process(impulse)
        .wave[0]
    )
    for wave, corners in zip(waves, [(3, 8), (6, 16), (12, 32), (24, 64)], strict=True):
        designed = signal.freqz_zpk(
            *signal.butter(stages, corners, "band", fs=1000, output="zpk"), hz, fs=1000
        )[1]
        if anti_alias_hz:
            designed *= signal.freqz(*signal.butter(4, 100, fs=1000), hz, fs=1000)[1]
        assert np.abs(np.fft.rfft(wave) - designed).max() < 0.005


def test_the_measured_fir_response_matches_the_design():
    wave = LevelMeter(FilterBank(KHZ, [Band(20, 8)], "fir")).process(signal.unit_impulse(151)).wave
    np.testing.assert_allclose(
        wave[0, 0], signal.firwin(151, [12, 28], pass_zero=False, fs=1000), atol=1e-7
    )


@pytest.mark.parametrize("kind", ["butterworth", "fir"])
@pytest.mark.parametrize("hz", [14.0, 20.0, 29.0])
def test_zero_crossing_features_with_the_delay_corrected(kind, hz):
    conditioner, band = Conditioner(30_000), Band(22, 10)
    bank = FilterBank(conditioner.conditioning, [band], kind)
    found = LevelMeter(bank).process(conditioner.process(tone(5, 30_000, hz, noise=0))[0])
    true_deg = 360 * hz * (30 * found.frames + 29) / 30_000
    errors = miss_deg(np.angle(found.analytic[0, 0], deg=True), true_deg)[3000:]
    assert np.abs(errors).mean() < 5
    np.testing.assert_allclose(found.frequency_hz[0, 0, 3000:], hz, rtol=0.01)
    gain = np.abs(bank.response(band, np.array([hz])))[0]
    np.testing.assert_allclose(found.level[0, 0, 3000:], 100 * gain, rtol=0.02)


@given(st.lists(st.integers(1, 700), min_size=1, max_size=4), st.integers(0, 69))
def test_neither_blocks_nor_neighbours_matter(sizes, channel):
    x = np.random.default_rng(0).standard_normal((70, 1200))
    for design in (FilterBank(KHZ, TABLE_II_BANDS), WindowPower(KHZ, [Band(20, 2), Band(10, 2)])):
        meter = LevelMeter(design, 70, 7)
        pieces = [
            meter.process(x[:, start:stop]).level[channel] for start, stop in cut(1200, sizes)
        ]
        alone = LevelMeter(design, 1, 7).process(x[channel]).level[0]
        np.testing.assert_allclose(np.concatenate(pieces, 1), alone, rtol=2e-3)

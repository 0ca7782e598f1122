import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from oscilltrack import (
    Band,
    Conditioner,
    Conditioning,
    Forecast,
    OscillTrack,
    PredictiveTracker,
    Spectrum,
    analytic_signal,
    autoregression,
    score_phases,
    triggered_average,
)
from oscilltrack.kernels.uncertainty import expected_error_deg
from tests.support.signals import cut, miss_deg, offline, rhythm, tone


def papers_equations(q, quarter_cycle, gamma):
    alpha = beta = x = 0.0
    for n, sample in enumerate(q):
        s = sample - x
        x += 2**-6 * s
        theta = n * np.pi / (2 * quarter_cycle)
        real = alpha * np.sin(theta) + beta * np.cos(theta)
        yield real + 1j * (beta * np.sin(theta) - alpha * np.cos(theta))
        alpha += gamma * (s - real) * np.sin(theta)
        beta += gamma * (s - real) * np.cos(theta)


def test_oscilltrack_equals_the_papers_equations():
    q = rhythm(2, 2000, 38).astype(float) + 40
    tracked = OscillTrack(2000, 2000 / (4 * 13), as_published=True).process(q)
    np.testing.assert_allclose(tracked, list(papers_equations(q, 13, 2**-4)), atol=1e-8)


@pytest.mark.parametrize(("as_published", "lead_deg"), [(True, 35.5), (False, 0)])
def test_oscilltrack_bias_at_theta(as_published, lead_deg):
    tracker = OscillTrack(1000, 7, half_width_hz=3, as_published=as_published)
    last = tracker.process(tone(5.001, hz=7, noise=0))[-1]
    assert np.angle(last, deg=True) == pytest.approx(lead_deg, abs=1)


def test_oscilltrack_bandwidth_is_its_half_power_point():
    tracker = OscillTrack(2000, 100, half_width_hz=4, offset_gain=0)
    gain = np.abs(tracker.process(tone(5, 2000, 104, 1, 0))[-2000:]).mean()
    assert gain == pytest.approx(0.5**0.5, abs=0.03)


def test_burg_recovers_a_known_model_across_gaps():
    x = signal.lfilter([1], [1, -1.5, 0.8], np.random.default_rng(0).standard_normal(50_000))
    x[::500] = np.nan
    np.testing.assert_allclose(autoregression.burg(x, 3), [1.5, -0.8, 0], atol=0.02)


def test_levinson_recovers_a_known_model():
    power = np.abs(np.fft.rfft([1, -1.5, 0.8], 4096)) ** -2
    np.testing.assert_allclose(autoregression.from_spectrum(power, 3), [1.5, -0.8, 0], atol=1e-9)


@pytest.mark.parametrize("ahead_ms", [0, 5, 28, 101])
def test_folded_kernel_equals_extending_and_filtering(ahead_ms):
    raw, design = rhythm(20), Conditioning(1000)
    clean = Conditioner(1000).process(raw)[0][0].astype(float)
    model = autoregression.burg(clean, 100)
    extended = list(clean)
    for _ in range(3000):
        extended.append(model @ extended[:-101:-1])
    restored = signal.lfilter([1, design.offset_gain - 1], [1, -1], extended)
    expected = offline(restored, 1000, 17, 5)[clean.size - 1 + ahead_ms]
    tracker = PredictiveTracker(Forecast.from_model(model, design, Band(17, 5)))
    assert abs(tracker.process(clean, ahead_ms / 1000)[-1] - expected) < 0.02 * raw.std()


@pytest.mark.parametrize("rate", [160, 1000, 24414.0625, 40_000])
def test_delay_is_compensated_at_any_rate(rate):
    conditioner = Conditioner(rate)
    design, clean = conditioner.conditioning, conditioner.process(tone(8, rate, 20))[0][0]
    truth = 360 * 20 * ((np.arange(clean.size) + 1) * design.factor - 1) / rate
    for tracker in (
        PredictiveTracker(Forecast.fit(clean, design, Band(20, 5))),
        OscillTrack(design.rate_hz, 20, half_width_hz=3, conditioning=design),
    ):
        late = tracker.process(clean)[clean.size // 2 :]
        assert np.abs(miss_deg(np.angle(late, deg=True), truth[clean.size // 2 :])).mean() < 1
        assert np.abs(late).mean() == pytest.approx(100, rel=0.03)


@given(st.lists(st.integers(1, 900), min_size=1, max_size=5))
def test_blocks_do_not_matter(sizes):
    x, forecast = rhythm(3), Forecast.generic(Conditioning(1000), Band(17, 5))
    for make in (lambda: PredictiveTracker(forecast), lambda: OscillTrack(1000, 17)):
        tracker = make()
        pieces = [tracker.process(x[start:stop]) for start, stop in cut(x.size, sizes)]
        np.testing.assert_array_equal(np.concatenate(pieces), make().process(x))


@pytest.mark.parametrize("ratio", [0, 0.35, 1, 2.5, 8])
def test_expected_error_matches_sampling(ratio):
    noise = np.random.default_rng(0).standard_normal((2, 200_000)) / 2**0.5
    sampled = np.abs(np.degrees(np.arctan2(noise[0], ratio + noise[1]))).mean()
    assert expected_error_deg(float(ratio)) == pytest.approx(sampled, rel=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_a_rhythm_is_found_only_where_there_is_one(seed):
    red = signal.lfilter([1], [1, -0.98], np.random.default_rng(seed).standard_normal(30_000))
    assert Spectrum.of(red, 1000).peak(4, 40) is None
    spectrum = Spectrum.of(red + rhythm(30, hz=24, seed=seed) / 12, 1000)
    assert spectrum.peak(4, 40).frequency_hz == pytest.approx(24, abs=2)
    assert spectrum.peak(8, 16) is None


def test_offline_measures():
    x = rhythm(6)
    np.testing.assert_allclose(
        analytic_signal(x, 1000, Band(17, 5)), offline(x, 1000, 17, 5), atol=1e-6
    )
    scored = score_phases([10, 30, 80, 340], 10)
    assert (scored.error_deg, scored.within_45) == (30, 0.75)
    lags, mean, _ = triggered_average(tone(5, hz=10, noise=0), 1000, np.arange(0, 5, 0.1), 0.1)
    np.testing.assert_allclose(mean, 100 * np.cos(2 * np.pi * 10 * lags), atol=1e-3)

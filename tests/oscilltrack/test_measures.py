import numpy as np
import pytest
from scipy import signal

import oscilltrack as ot
from tests.support.signals import offline, rhythm, tone


def test_cv2_is_1_for_poisson_and_0_for_regular_trains():
    poisson = np.random.default_rng(0).exponential(0.1, 50_000).cumsum()
    assert ot.cv2(poisson) == pytest.approx(1, abs=0.01)
    assert ot.cv2(np.arange(50) / 17, 100 + np.arange(50) / 5) == pytest.approx(0, abs=1e-9)
    assert ot.cv2([0, 1, 4]) == 1


def test_a_poisson_train_has_a_flat_autocorrelogram_and_exponential_intervals():
    train = np.random.default_rng(1).exponential(1 / 20, 200_000).cumsum()
    assert ot.autocorrelogram(train, 0.2, 0.01)[1] == pytest.approx(20, rel=0.03)
    lags_s, shares = ot.interval_histogram(train, 0.1, 0.01)
    assert shares == pytest.approx(20 * np.exp(-20 * lags_s) * 0.01, rel=0.04)


def test_the_variation_index_doubles_with_speed_and_ignores_scale():
    envelope = np.abs(signal.hilbert(rhythm(60).astype(float)))
    index = ot.temporal_variation_index(envelope, 1000)
    assert ot.temporal_variation_index(envelope, 2000) == pytest.approx(2 * index)
    assert ot.temporal_variation_index(37 * envelope, 1000) == pytest.approx(index)


@pytest.mark.parametrize("sd_deg", [10, 25, 45])
def test_the_width_of_a_normal_spread_is_2_355_sd(sd_deg):
    angles = np.random.default_rng(2).normal(350, sd_deg, 100_000)
    assert ot.circular_fwhm_deg(angles) == pytest.approx(2.355 * sd_deg, rel=0.03)
    assert ot.circular_mean_deg(angles) == pytest.approx(350, abs=0.5)


def test_watson_williams_gives_zars_example():
    """Zar, Biostatistical Analysis: two samples, F = 1.61."""
    first = [94, 65, 45, 52, 38, 47, 73, 82, 90, 40, 87]
    second = [77, 70, 61, 45, 50, 35, 48, 65, 36]
    f, p_value = ot.watson_williams(first, second)
    assert (f, p_value) == pytest.approx((1.61, 0.22), abs=0.015)


def test_circular_tests_are_wrong_as_often_as_they_say():
    random = np.random.default_rng(3)
    even = [ot.rayleigh_test(random.uniform(0, 360, 20)).p_value for _ in range(2000)]
    alike = [ot.watson_williams(*random.normal(0, 30, (2, 8))).p_value for _ in range(2000)]
    assert np.mean(np.array([even, alike]) < 0.05, 1) == pytest.approx(0.05, abs=0.015)


def test_the_spectrum_is_welchs_and_skips_bad_seconds():
    x = rhythm(10).astype(float)
    hz, density = ot.welch_spectrum(x, 1000)
    assert density == pytest.approx(signal.welch(x, 1000, nperseg=1000)[1])
    spoilt = ot.welch_spectrum(np.append(x, np.full(3000, np.nan)), 1000)[1]
    assert spoilt == pytest.approx(density)
    hz, density = ot.welch_spectrum(tone(10, noise=0), 1000)
    assert 11 * ot.band_power(hz, density, 17) == pytest.approx(100**2 / 2, rel=1e-4)


def modulations(depth_db, count):
    random, targets = np.random.default_rng(4), np.arange(0, 360, 45)
    gains = 10 ** (depth_db * np.cos(np.radians(targets - 120)) / 10)
    for _ in range(count):
        on, off = random.gamma(20, size=(8, 11)), random.gamma(5, size=(8, 11)) * 4
        changes = list(map(ot.power_change, gains[:, None] * on, off))
        yield changes[0], ot.phase_modulation(targets, changes)


def test_without_an_effect_few_are_claimed():
    changes, fits = zip(*modulations(0, 400), strict=True)
    assert np.mean([own.p_value < 0.05 for own in changes]) < 0.09
    assert np.mean([own.p_value < 0.01 for own in fits]) < 0.03


def test_a_planted_cosine_lies_within_its_interval():
    fits = [fit for _, fit in modulations(2, 300)]
    assert np.mean([own.depth_db for own in fits]) == pytest.approx(2, abs=0.1)
    assert 0.91 < np.mean([abs(own.amplifying_deg - 120) < own.reach_deg for own in fits]) < 0.99


def test_artefacts_go_even_if_their_time_is_in_doubt():
    clean, times_s = tone(2, 30_000, noise=0), np.arange(0.1, 1.9, 0.07)
    spoilt = clean.copy()
    for start in np.ceil(times_s * 30_000).astype(int):
        spoilt[start : start + 20] += 5000
    mended = ot.interpolate_artefacts(spoilt, 30_000, times_s + 0.001, doubt_s=0.002)
    assert np.abs(mended - clean).max() < 0.5


def test_downsampling_keeps_the_phase_and_folds_nothing():
    slowed = ot.downsample(tone(2, 30_000, noise=0) + tone(2, 30_000, 983, noise=0), 30)
    assert slowed[50:-50] == pytest.approx(tone(2, noise=0)[50:-50], abs=0.02)


def test_a_long_signal_gives_the_same_phase_in_pieces():
    x = rhythm(1100).astype(float)
    error = ot.analytic_signal(x, 1000, ot.Band(17, 5)) - offline(x, 1000, 17, 5)
    assert np.abs(error[5000:-5000]).max() < 0.1

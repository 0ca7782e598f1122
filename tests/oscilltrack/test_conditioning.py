import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from oscilltrack import Conditioner, Conditioning, Fault
from tests.support.signals import cut, rhythm, tone


@pytest.mark.parametrize("rate", [160, 500, 2048, 24414.0625, 30_000, 40_000])
def test_equals_scipy(rate):
    x = rhythm(2, rate) + 500
    design = Conditioning(rate)
    smooth = signal.lfilter(design.taps, 1, x - x[0].astype(float))[
        design.factor - 1 :: design.factor
    ]
    expected = signal.lfilter([1, -1], [1, design.offset_gain - 1], smooth - smooth[0])
    clean, faults = Conditioner(rate).process(x)
    np.testing.assert_allclose(clean[0], expected, atol=0.01)
    assert not faults.any()


@pytest.mark.parametrize("rate", [160, 24414.0625, 30_000])
def test_stated_response_and_delay_are_the_measured_ones(rate):
    design = Conditioning(rate)
    clean = Conditioner(rate).process(tone(8, rate, 7, noise=0))[0][0]
    times = ((np.arange(clean.size) + 1) * design.factor - 1) / rate - design.delay_s
    expected = (100 * design.response(7) * np.exp(2j * np.pi * 7 * times)).real
    np.testing.assert_allclose(clean[times > 5], expected[times > 5], atol=0.05)


@pytest.mark.parametrize("hz", [983, 1017, 2017, 14_983])
def test_what_would_fold_onto_beta_is_90_db_down(hz):
    clean = Conditioner(30_000).process(tone(8, 30_000, hz, 1e4, noise=0))[0][0]
    assert np.abs(clean[-1000:]).max() < 1e4 * 10 ** (-90 / 20)


@given(st.lists(st.integers(1, 4000), min_size=1, max_size=6), st.sampled_from([160, 2048, 30_000]))
def test_blocks_do_not_matter(sizes, rate):
    x = rhythm(0.4, rate)
    x[x.size // 2] = np.nan
    whole, pieces = Conditioner(rate), Conditioner(rate)
    for conditioner in (whole, pieces):
        conditioner.hold(0.1, 0.12)
    parts = [pieces.process(x[start:stop]) for start, stop in cut(x.size, sizes)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=2), whole.process(x))


def test_bipolar_pairs_over_more_than_one_tile():
    x = np.random.default_rng(0).standard_normal((71, 3000)).astype(np.float32)
    pairs = Conditioner(10_000, range(1, 71), range(2, 72)).process(x)[0]
    np.testing.assert_array_equal(pairs[69], Conditioner(10_000).process(x[69] - x[70])[0][0])


def test_hold_hides_an_artefact_and_is_not_taken_for_clipping():
    x = tone(1, 30_000)
    hit, expected = x.copy(), x.copy()
    hit[15_010:15_028] = 5000
    expected[15_000:15_600] = x[14_999]
    conditioner = Conditioner(30_000, artefact_limit=500)
    conditioner.hold(0.5, 0.52)
    clean, faults = conditioner.process(hit)
    np.testing.assert_allclose(clean[0, :505], Conditioner(30_000).process(expected)[0][0, :505])
    assert not faults.any()


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: x * np.nan, Fault.NOT_FINITE),
        (lambda x: x + np.inf, Fault.NOT_FINITE),
        (lambda x: x * 0 + 3, Fault.FLAT),
        (lambda x: np.clip(x, -90, 90), Fault.CLIPPED),
        (lambda x: x * 1e30, Fault.ARTEFACT),
        (lambda x: x + 2000 * (np.arange(x.size) % 8 == 0), Fault.ARTEFACT),
    ],
)
def test_faults_are_named_and_pass(spoil, fault):
    x = tone(5)
    x[1000:2000] = spoil(x[1000:2000])
    clean, faults = Conditioner(1000, artefact_limit=500).process(x)
    assert (faults[0, 1300:2000] == fault).all()
    assert not faults[0, :1000].any()
    assert not faults[0, 2700:].any()
    np.testing.assert_allclose(
        clean[0, 4500:], Conditioner(1000).process(tone(5))[0][0, 4500:], atol=2
    )


def test_a_lasting_step_is_followed():
    x = tone(3)
    x[1000:] += 1e5
    faults = Conditioner(1000, artefact_limit=500).process(x)[1][0]
    assert faults[1000] == Fault.ARTEFACT
    assert not faults[1600:].any()


def test_coarse_slow_recordings_are_not_flagged():
    assert not Conditioner(160).process(np.round(rhythm(120, 160) / 3))[1].any()


@pytest.mark.parametrize("rate", [99, 50_000, np.nan])
def test_rates_out_of_range_are_refused(rate):
    with pytest.raises(ValueError, match="100 to 40000"):
        Conditioner(rate)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstdetect import BurstRules, Threshold


def test_rules_equal_numpy():
    levels = np.random.default_rng(0).lognormal(size=(3, 239))
    levels[1, ::3] = np.nan
    mean, sd = np.nanmean(levels, 1), np.nanstd(levels, 1)
    kept = np.where(np.abs(levels - mean[:, None]) <= 3 * sd[:, None], levels, np.nan)
    for rule, expected in [
        (Threshold("percentile", 75), np.nanpercentile(levels, 75, axis=1)),
        (Threshold("percentile", 75, True), np.nanpercentile(kept, 75, axis=1)),
        (Threshold("mean_multiple", 2), 2 * mean),
        (Threshold("mean_sd", 1.5), mean + 1.5 * sd),
        (Threshold("absolute", 7), [7, 7, 7]),
    ]:
        np.testing.assert_allclose(rule.of(levels), expected, rtol=1e-5)


@pytest.mark.parametrize("rule", ["percentile", "mean_multiple", "mean_sd"])
def test_no_rest_gives_no_threshold(rule):
    assert np.isnan(Threshold(rule).of([np.nan, np.nan]))


def test_each_option_adds_the_delay_it_states():
    levels = [0, 9, 9, 0, 0, 0, 9, 9, 9, 9, 0, 9, 3, 0, 0, 0]

    def shown(**options):
        return "".join(".#"[int(on)] for on in BurstRules(**options).apply(levels, 5, 1))

    assert shown() == ".##...####.#...."
    assert shown(off_ratio=0.5) == ".##...####.##..."
    assert shown(min_duration_s=2) == "........##......"
    assert shown(min_gap_s=2) == ".####.########.."


@given(
    st.lists(st.floats(0, 10) | st.just(np.nan), min_size=1), st.integers(0, 3), st.integers(0, 3)
)
def test_a_bad_level_is_never_in_a_burst(levels, duration, gap):
    active = BurstRules(0.5, duration, gap).apply(levels, 4, 1)
    assert not active[np.isnan(levels)].any()
    assert not active.any() or np.nanmax(levels) > 4

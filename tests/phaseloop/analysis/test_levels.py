"""The quick form of benchmarks/null_rates.py."""

import pytest
from scipy import stats

from tests.support.nulls import CASES, claims

RUNS = 120


@pytest.mark.parametrize("name", CASES)
def test_a_verdict_holds_its_level_and_finds_a_true_effect(name):
    assert claims(name, 0, RUNS) <= stats.binom.isf(0.01, RUNS, 0.01) / RUNS
    assert claims(name, 1, 10) >= 0.7

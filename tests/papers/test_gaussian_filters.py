"""Olivier 2017, chapter 3, in short."""

import numpy as np
import pytest

from papers import moments, non_gaussian, thirty_storeys
from papers.non_gaussian import KURTOSIS, SKEWED, SYMMETRIC, median_errors
from structwatch.filters import Equations, Filter, Mixture, Output, Variable


def cases(make):
    return [make(seed, particles=5000) for seed in range(5)]


@pytest.mark.parametrize(("recipe", "published"), moments.TABLE.values(), ids=moments.TABLE)
def test_table_3_2(recipe, published):
    assert tuple(moments.moments(recipe)) == pytest.approx(published, abs=1e-4)


def test_outliers_leave_the_ukf_within_a_deviation_with_or_without_the_kurtosis():
    """The output is linear in the state that the noise moves, so the kurtosis cannot matter."""
    records = cases(non_gaussian.outliers)
    plain, matched = (median_errors(records, recipe) for recipe in (SYMMETRIC, KURTOSIS))
    assert max(plain) < 1
    assert matched == pytest.approx(plain, abs=0.02)


def test_the_kurtosis_of_outliers_gives_a_curved_output_its_variance():
    random, samples = np.random.default_rng(0), 100_000
    is_outlier = random.random(samples) < non_gaussian.OUTLIER_SHARE
    x = random.normal(0, np.where(is_outlier, non_gaussian.OUTLIER_SIZE, 1.0))
    record = random.normal(x**2, 1.0)[:, None]
    state = Variable("0 * x", noise=non_gaussian.OUTLIER_VARIANCE**0.5)
    model = Equations({"x": state}, {"y": Output("x**2", noise=1.0)}, method="discrete")
    plain, matched = (
        Filter(model, 1, estimator=recipe).run(record).global_residual.mean()
        for recipe in (SYMMETRIC, KURTOSIS)
    )
    assert matched == pytest.approx(1, abs=0.2)
    assert plain > 5


def test_csn_follows_the_skewed_logistic_map_better_than_the_ukf():
    maps = cases(non_gaussian.logistic_map)
    assert all(median_errors(maps, SKEWED) < median_errors(maps, SYMMETRIC))


def test_engm_follows_two_modes_where_the_ukf_cannot():
    records = cases(non_gaussian.bimodal)
    assert max(median_errors(records, Mixture("engm"))) < 0.15
    assert min(median_errors(records, SYMMETRIC)) > 0.5


def test_thirty_storeys_converge():
    errors, _ = thirty_storeys.identify(seconds=10)
    assert len(errors) == 68
    for letters in ("k", "c"):
        first, last = thirty_storeys.mean_errors(errors, letters)
        assert last < first / 3

"""Olivier 2017, chapter 3, in short."""

import pytest

from papers import moments, non_gaussian, thirty_storeys
from papers.non_gaussian import KURTOSIS, SKEWED, SYMMETRIC, median_errors
from structwatch.filters import Mixture


def cases(make):
    return [make(seed, particles=5000) for seed in range(5)]


@pytest.mark.parametrize(("recipe", "published"), moments.TABLE.values(), ids=moments.TABLE)
def test_table_3_2(recipe, published):
    assert tuple(moments.moments(recipe)) == pytest.approx(published, abs=1e-4)


def test_outliers_leave_the_ukf_within_a_deviation_of_the_particle_filter():
    assert max(median_errors(cases(non_gaussian.outliers), KURTOSIS)) < 1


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

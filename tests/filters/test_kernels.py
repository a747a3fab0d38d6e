import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from structwatch.filters import elementary
from structwatch.filters.estimators.linalg import cholesky

quick = settings(deadline=None, derandomize=True)


@quick
@given(st.floats(-700, 700))
def test_exp_matches_libm(x):
    assert math.isclose(elementary.exp(x), math.exp(x), rel_tol=4e-16 * (2 + abs(x)))


@quick
@given(st.floats(1e-300, 1e300))
def test_log_matches_libm(x):
    assert math.isclose(elementary.log(x), math.log(x), rel_tol=1e-15)


def test_exp_keeps_a_nan_and_a_power_of_zero_vanishes():
    assert math.isnan(elementary.exp(math.nan))
    assert elementary.exp(2 * elementary.log(0.0)) < 1e-300


@quick
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 1000))
def test_cholesky_factors_badly_scaled_and_singular_covariances(size, rank, seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size, rank))
    scale = 10.0 ** random.uniform(-9, 9, size)
    unit, L = root @ root.T, np.zeros((size, size))
    assert cholesky(unit * np.outer(scale, scale), L)
    np.testing.assert_allclose(L @ L.T / np.outer(scale, scale), unit, atol=1e-6)


def test_cholesky_repairs_an_impossible_correlation_and_keeps_the_variances():
    P, L = np.array([[4.0, 9.0], [9.0, 9.0]]), np.zeros((2, 2))
    assert not cholesky(P, L)
    np.testing.assert_allclose((L @ L.T).diagonal(), [4.0, 9.0])

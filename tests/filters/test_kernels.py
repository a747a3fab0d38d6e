import math

import numba
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from structwatch.filters.elementary import exp, log
from structwatch.filters.estimators.linalg import cholesky
from structwatch.filters.lanes import LANES, load, padded, store

quick = settings(deadline=None, derandomize=True)


@numba.njit
def exp_and_log(x):
    rows = np.full((2, LANES), x)
    store(rows, 0, 0, exp(load(rows, 0, 0)))
    store(rows, 1, 0, log(load(rows, 1, 0)))
    return rows[0, 3], rows[1, 3]


def factor(P):
    n = len(P)
    U = np.zeros((padded(n), padded(n)))
    valid = cholesky(np.pad(P, (0, padded(n) - n)), U, n)
    return (U.T @ U)[:n, :n], valid


@quick
@given(st.floats(-700, 700))
def test_exp_matches_libm(x):
    assert math.isclose(exp_and_log(x)[0], math.exp(x), rel_tol=4e-16 * (2 + abs(x)))


@quick
@given(st.floats(1e-300, 1e300))
def test_log_matches_libm(x):
    assert math.isclose(exp_and_log(x)[1], math.log(x), rel_tol=1e-15)


def test_a_nan_stays_one_and_a_power_of_zero_vanishes():
    assert np.isnan(exp_and_log(math.nan)).all()
    assert exp_and_log(2 * exp_and_log(0.0)[1])[0] < 1e-300


@quick
@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 1000))
def test_cholesky_factors_badly_scaled_and_singular_covariances(size, rank, seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size, rank))
    scale = 10.0 ** random.uniform(-9, 9, size)
    unit = root @ root.T
    product, valid = factor(unit * np.outer(scale, scale))
    assert valid
    np.testing.assert_allclose(product / np.outer(scale, scale), unit, atol=1e-6)


@quick
@given(st.integers(2, 9), st.integers(0, 1000))
def test_cholesky_repairs_any_symmetric_matrix_and_keeps_the_variances(size, seed):
    P = np.random.default_rng(seed).normal(size=(size, size))
    P = P + P.T
    product, valid = factor(P)
    assert valid == (np.linalg.eigvalsh(P)[0] > 0)
    np.testing.assert_allclose(product.diagonal(), np.abs(P.diagonal()))

import math
import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from structwatch.filters.jit import inline
from structwatch.filters.lowlevel import linalg
from structwatch.filters.lowlevel.elementary import exp, log
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.simd import (
    LANES,
    load,
    padded,
    staggered_zeros,
    store,
    transpose,
    zip_high,
    zip_low,
)

quick = settings(deadline=None, derandomize=True)


@numba.njit
def exp_and_log(x):
    rows = np.full((2, LANES), x)
    store(rows, 0, 0, exp(load(rows, 0, 0)))
    store(rows, 1, 0, log(load(rows, 1, 0)))
    return rows[0, 3], rows[1, 3]


@numba.njit
def shuffle(square, rows, transposed, zipped):
    transpose(square, rows, transposed)
    store(zipped, 0, 0, zip_low(load(square, 0, 0), load(square, 1, 0)))
    store(zipped, 1, 0, zip_high(load(square, 0, 0), load(square, 1, 0)))


def in_padding(matrix):
    padding = staggered_zeros(*matrix.shape)
    padding[: len(matrix), : matrix.shape[1]] = matrix
    return padding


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
@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 1000))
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


@quick
@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 1000))
def test_the_first_rows_of_a_factor_are_lapacks(size, rows, seed):
    root, rows = np.random.default_rng(seed).normal(size=(size, 2 * size + 2)), min(rows, size)
    P, U = root @ root.T, staggered_zeros(size, size)
    assert linalg.factor(in_padding(np.triu(P)), U, rows, size)
    np.testing.assert_allclose(U[:rows, :size], np.linalg.cholesky(P).T[:rows], atol=1e-12)
    assert not U[rows:].any()


def test_a_variance_that_has_decayed_to_almost_nothing_is_no_failure():
    product, valid = factor(np.diag([1.0, 1e-320, 4.0]))
    assert valid
    np.testing.assert_allclose(product, np.diag([1.0, 0.0, 4.0]))


@quick
@given(*[st.integers(1, 40)] * 3, st.sampled_from([-1.0, 0.0, 1.0]), st.integers(0, 2))
def test_products_match_numpy(rows, columns, depth, sign, skipping):
    random = np.random.default_rng([rows, columns, depth])
    A, B = random.normal(size=(depth, rows)), random.normal(size=(depth, columns))
    A = np.triu(A) if skipping == linalg.LEFT_TRIANGULAR else A
    B = np.triu(B) if skipping == linalg.RIGHT_TRIANGULAR else B
    before = random.normal(size=(rows, columns))
    out = in_padding(before)
    linalg.multiply(out, sign, in_padding(A), in_padding(B), (rows, columns, depth), skipping)
    error = out[:rows, :columns] - (before + sign * A.T @ B if sign else A.T @ B)
    assert np.abs(np.triu(error) if skipping == linalg.SYMMETRIC else error).max() < 1e-12


@pytest.mark.parametrize("rows", [1, LANES - 1, LANES, LANES + 3])
def test_lanes_are_transposed_and_zipped(rows):
    square, transposed, zipped = np.random.default_rng(0).random((3, LANES, LANES))
    shuffle(square, rows, transposed, zipped)
    np.testing.assert_array_equal(transposed, square.T * (np.arange(LANES) < rows))
    np.testing.assert_array_equal(zipped[:2].ravel(), square[:2].T.ravel())


def test_the_product_is_made_of_vector_instructions():
    product, padding = inline(linalg.multiply.py_func), staggered_zeros(8, 8)
    product.compile(tuple(map(numba.typeof, (padding, 1.0, padding, padding, (8, 8, 8), 0))))
    [assembly] = product.inspect_asm().values()
    packed = re.findall(r"(?:mul|fmadd\d+)pd|fmla.*\.2d", assembly)
    assert len(packed) >= 8
    assert not re.search(r"(?:mul|fmadd\d+)sd", assembly)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other processors have one lane count")
def test_the_plainest_processor_passes_too():
    """With four lanes and no fused multiply-add, whatever this machine has."""
    others = "not plainest and (lapacks or numpy or zipped or vector or libm)"
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", others, __file__],
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout

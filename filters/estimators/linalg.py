"""Small dense linear algebra, where a call into LAPACK would cost more than the arithmetic.

Both axes of every matrix are padded to whole lanes. Of a symmetric matrix only the upper triangle
counts.
"""

import math

from structwatch.filters.arrays import Floats
from structwatch.filters.jit import kernel
from structwatch.filters.lanes import LANES, load, splat, store, total

# Shares of a variable's own variance, so that no test here depends on units.
_NEGLIGIBLE = 1e-13
_BEYOND_ROUNDING = -1e-9


@kernel
def cholesky(P: Floats, U: Floats, n: int) -> bool:
    """Factor the first n rows of `P` as `U^T U`; return whether they were a covariance.

    A variable that the earlier ones determine gets a zero row. If `P` claims more correlation than
    is possible, the variable's column is scaled back so that it keeps its variance.
    """
    valid, j = True, 0
    while j < n:
        first, variance = j - j % LANES, P[j, j]
        for i in range(first, U.shape[1], LANES):
            rest = load(P, j, i)
            for k in range(j):
                rest -= U[k, j] * load(U, k, i)
            store(U, j, i, rest)
        pivot = U[j, j]
        if pivot < _BEYOND_ROUNDING * abs(variance):
            valid, P[j, j] = False, abs(variance)
            shrink = math.sqrt(abs(variance) / (2 * (variance - pivot))) if variance > 0 else 0.0
            for k in range(j):
                U[k, j] *= shrink
            continue
        scale = 0.0 if pivot <= _NEGLIGIBLE * variance else 1.0 / math.sqrt(pivot)
        for i in range(first, U.shape[1], LANES):
            store(U, j, i, load(U, j, i) * scale)
        for i in range(first, j):
            U[j, i] = 0.0
        j += 1
    return valid


@kernel
def times_upper(A: Floats, U: Floats, out: Floats, rows: int, columns: int) -> None:
    """`out = A U` for upper triangular `U`, in at least the first `rows` and `columns`."""
    for i in range(0, rows, 4):
        for j in range(0, columns, LANES):
            a = b = c = d = splat(0.0)
            for k in range(j + LANES):
                factor = load(U, k, j)
                a += A[i, k] * factor
                b += A[i + 1, k] * factor
                c += A[i + 2, k] * factor
                d += A[i + 3, k] * factor
            for row, product in enumerate((a, b, c, d)):
                store(out, i + row, j, product)


@kernel
def gram(A: Floats, out: Floats, rows: int) -> None:
    """`out = A A^T` for the first `rows` of `A`."""
    for i in range(rows):
        for j in range(i - i % 4, rows, 4):
            a = b = c = d = splat(0.0)
            for k in range(0, A.shape[1], LANES):
                factor = load(A, i, k)
                a += factor * load(A, j, k)
                b += factor * load(A, j + 1, k)
                c += factor * load(A, j + 2, k)
                d += factor * load(A, j + 3, k)
            out[i, j], out[i, j + 1], out[i, j + 2] = total(a), total(b), total(c)
            out[i, j + 3] = total(d)


@kernel
def add_square(P: Floats, sign: float, W: Floats, rows: int, size: int) -> None:
    """`P += sign W^T W` over `rows` of `W`, in at least `size` rows and columns of `P`."""
    for i in range(0, size, 4):
        for j in range(i, size, LANES):
            a = b = c = d = splat(0.0)
            for k in range(rows):
                factor = load(W, k, j)
                a += W[k, i] * factor
                b += W[k, i + 1] * factor
                c += W[k, i + 2] * factor
                d += W[k, i + 3] * factor
            for row, product in enumerate((a, b, c, d)):
                store(P, i + row, j, load(P, i + row, j) + sign * product)

"""Small dense linear algebra, where a call into LAPACK would cost more than the arithmetic."""

import math

from structwatch.filters.arrays import Floats
from structwatch.filters.jit import inline, kernel

# Shares of a variable's own variance, so that no test here depends on units.
_NEGLIGIBLE = 1e-13
_BEYOND_ROUNDING = -1e-9


@inline
def dot(a: Floats, b: Floats, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += a[i] * b[i]
    return total


@kernel
def cholesky(P: Floats, L: Floats) -> bool:
    """Factor the lower triangle of `P` into that of `L`; return whether `P` was a covariance.

    A variable that the earlier ones determine gets a zero column. If `P` claims more correlation
    than is possible, the variable's row is scaled back so that it keeps its variance.
    """
    n, valid = P.shape[0], True
    for j in range(n):
        pivot_row, variance = L[j], P[j, j]
        explained = dot(pivot_row, pivot_row, j)
        pivot = variance - explained
        if pivot < _BEYOND_ROUNDING * abs(variance):
            valid = False
            shrink = math.sqrt(abs(variance) / (2 * explained)) if explained > 0 else 0.0
            for k in range(j):
                pivot_row[k] *= shrink
            pivot = abs(variance) / 2
        singular = pivot <= _NEGLIGIBLE * variance
        pivot_row[j] = 0.0 if singular else math.sqrt(pivot)
        scale = 0.0 if singular else 1.0 / pivot_row[j]
        for i in range(j + 1, n):
            L[i, j] = (P[i, j] - dot(L[i], pivot_row, j)) * scale
    return valid


@kernel
def square(L: Floats, P: Floats) -> None:
    """The lower triangle of `L L^T`."""
    for i in range(P.shape[0]):
        for j in range(i + 1):
            P[i, j] = dot(L[i], L[j], j + 1)


@inline
def mirror(P: Floats) -> None:
    """Copy the lower triangle into the upper."""
    for i in range(P.shape[0]):
        for j in range(i):
            P[j, i] = P[i, j]

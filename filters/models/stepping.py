"""Implicit steps of `M a + C v + r(u, inputs) = 0`, and their slopes in the states.

With a mass it is Newmark's average acceleration, and the states are `u` and then `v`. With only
`C` it is the trapezoidal rule, and with neither it is equilibrium; there the states are `u`.
Factorisations are dense, as is the covariance of the states, which costs more than they do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from structwatch.filters.arrays import Floats

Matrix = Any
"""A numpy array, or a scipy sparse one."""
Outcome = tuple[Floats, Callable[[], Floats]]
"""A result, and a function that computes its Jacobian in the states on demand."""

# Newton's method converges quadratically, so the error left is about the square of this.
_LAST_CORRECTION = 1e-5
_MOST_ITERATIONS = 30


@dataclass(frozen=True)
class System:
    """A model at one set of parameter values. States are [rows, points].

    Points of a `linear` system share its factorisation. Any other takes one point at a time.
    """

    M: Matrix | None
    C: Matrix | None
    force: Callable[[Floats, Floats], Floats]
    tangent: Callable[[Floats, Floats], Matrix]
    linear: bool

    def step(self, states: Floats, before: Floats, after: Floats, dt: float) -> Outcome:
        """Olivier 2017, Eqs. 4.16, 4.23 and 4.28 to 4.31. NaN if Newton's method fails.

        The sum of the equations at both ends of the step is `A (u - u0) + known + r(u) = 0`.
        """
        M, C = self.M, self.C
        u0, v0 = self._split(states)
        A = sum(c * matrix for c, matrix in ((4 / dt**2, M), (2 / dt, C)) if matrix is not None)
        static = M is None and C is None
        known = 0.0 if static else self.force(u0, before)
        if M is not None:
            known = known - 4 / dt * (M @ v0)
        u = u0
        for _ in range(_MOST_ITERATIONS):
            solve = _factorised(self.tangent(u, after) + A)
            inertia = 0.0 if static or u is u0 else A @ (u - u0)
            correction = solve(inertia + known + self.force(u, after))
            u = u - correction
            size = max(np.abs(u).max(), np.abs(u0).max())
            if self.linear or not np.abs(correction).max() > _LAST_CORRECTION * size:
                break
        else:
            u = np.full_like(u, np.nan)

        def jacobian() -> Floats:
            """Eqs. 4.18, 4.21 and 4.32, and appendix D."""
            if static:
                return np.zeros((len(u), len(u)))
            by_u0 = dense(A - self.tangent(u0, before))
            if M is None:
                return solve(by_u0)
            of_u, n = solve(np.hstack([by_u0, 4 / dt * dense(M)])), len(u)
            return np.vstack([of_u, 2 / dt * (of_u - np.eye(n, 2 * n)) - np.eye(n, 2 * n, n)])

        return (u if M is None else np.vstack([u, 2 / dt * (u - u0) - v0])), jacobian

    def read(self, states: Floats, inputs: Floats, H: Floats, H_a: Floats) -> Outcome:
        """`H states + H_a a`, with the acceleration `a` that balances the forces (Eq. 4.22)."""
        if not H_a.any():
            return H @ states, lambda: H
        u, v = self._split(states)
        per_force = _factorised(dense(self.M).T)(H_a.T).T
        by_v = np.zeros_like(H_a) if self.C is None else per_force @ self.C
        readings = H @ states - per_force @ self.force(u, inputs) - by_v @ v
        return readings, lambda: H - np.hstack([per_force @ self.tangent(u, inputs), by_v])

    def _split(self, states: Floats) -> tuple[Floats, Floats]:
        n = len(states) if self.M is None else len(states) // 2
        return states[:n], states[n:]


def dense(matrix: Matrix) -> Floats:
    whole: Any = matrix
    return np.asarray(whole.toarray() if sparse.issparse(matrix) else matrix, dtype=np.float64)


def _factorised(matrix: Matrix) -> Callable[[Floats], Floats]:
    """A solver, whose results are not finite if the matrix is singular."""
    factors, pivots, _ = lapack.dgetrf(dense(matrix))
    return lambda loads: np.asarray(lapack.dgetrs(factors, pivots, loads)[0], dtype=np.float64)


class Stepping(NamedTuple):
    system: Callable[[Floats], System]
    """Builds the system from the values of the parameters."""
    H: Floats
    H_a: Floats
    """The outputs are `H` times the states, plus `H_a` times the accelerations."""

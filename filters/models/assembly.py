"""The sparse matrices of a finite-element model, checked, and where its sensors are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from structwatch.filters.arrays import Floats

Matrix: TypeAlias = Any
"""Any of SciPy's sparse matrices, or a dense array."""

MOST_DENSE = 200
_ROUNDING = 1e-6  # of the largest entry; exports often keep only seven digits
_SINGULAR = 1e-12
_MASSLESS = 1e-13


@dataclass(frozen=True)
class Sensor:
    """A channel of `Matrices`, in SI units.

    `at` is one degree of freedom, counted from 0, or weights: by degree of freedom, or as a whole
    vector. An output reads their weighted sum, and a `force` is spread by them. For the `ground`,
    whose acceleration is an input, they are the motion of each when the ground moves by 1.
    """

    name: str
    at: int | Mapping[int, float] | Matrix
    quantity: Literal["acceleration", "velocity", "displacement", "strain", "force", "ground"] = (
        "acceleration"
    )
    noise: float | None = None

    def weights(self, size: int) -> Floats:
        at = {int(self.at): 1.0} if isinstance(self.at, int | np.integer) else self.at
        if isinstance(at, Mapping):
            if out_of_range := [dof for dof in at if not 0 <= dof < size]:
                raise ValueError(
                    f"channel {self.name}: there is no degree of freedom {out_of_range[0]}; "
                    f"they run from 0 to {size - 1}"
                )
            weights = np.zeros(size)
            weights[list(at)] = list(at.values())
        elif np.shape(at) in ((size,), (size, 1), (1, size)):
            weights = sparse.coo_array(at).toarray().astype(np.float64).ravel()
        else:
            raise ValueError(
                f"channel {self.name}: needs a vector of {size} weights, not {_shape(at)}"
            )
        if not (np.isfinite(weights).all() and weights.any()):
            raise ValueError(f"channel {self.name}: its weights must be finite, and not all 0")
        return weights


class Assembly:
    """Mass, and stiffness as a sum of substructures with one factor each."""

    def __init__(self, mass: Matrix, substructures: Mapping[str, Matrix]) -> None:
        self.mass = checked_matrix("mass", mass)
        self.size: int = self.mass.shape[0]
        if not substructures:
            raise ValueError("the stiffness needs at least one substructure")
        self.substructures = {
            name: checked_matrix(f"the stiffness of {name}", matrix, self.size)
            for name, matrix in substructures.items()
        }
        self.solve = _solver(self.stiffness())
        """Displacements under static loads, with every factor at 1."""

    def stiffness(self, factors: Floats | None = None) -> Matrix:
        factors = np.ones(len(self.substructures)) if factors is None else factors
        return sum(f * K for f, K in zip(factors, self.substructures.values(), strict=True))

    def modes(self, count: int, factors: Floats | None = None) -> tuple[Floats, Floats]:
        """Circular frequencies and mass-normal shapes: up to `count`, as far as there is mass."""
        K, M = self.stiffness(factors), self.mass
        # Solved for 1 / omega**2, which stays finite where a degree of freedom has no mass.
        if self.size <= MOST_DENSE:
            flexibility, shapes = linalg.eigh(M.toarray(), K.toarray())
        else:
            solve: Any = self.solve if factors is None else _solver(K)
            inverse = LinearOperator(K.shape, matvec=solve, dtype=np.float64)
            start = np.random.RandomState(0).standard_normal(self.size)
            flexibility, shapes = eigsh(M, count, K, Minv=inverse, v0=start)
        if flexibility.min() < -_ROUNDING * flexibility.max():
            raise ValueError("mass is not positive semidefinite; check the signs of its entries")
        order = np.argsort(-flexibility)[:count]
        order = order[flexibility[order] > _MASSLESS * flexibility.max()]
        omega, shapes = flexibility[order] ** -0.5, shapes[:, order]
        # A checkpoint holds modal coordinates, so their signs must not be left to the solver.
        signs = np.copysign(1.0, np.random.RandomState(0).standard_normal(self.size) @ shapes)
        return omega, shapes * omega * signs


def checked_matrix(name: str, given: Matrix, size: int | None = None) -> Matrix:
    shape = np.shape(given)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix, not {_shape(given)}")
    if size not in (None, shape[0]):
        raise ValueError(
            f"{name} is {_shape(given)} but mass is {size} by {size}; "
            "every matrix must cover the whole model"
        )
    if np.iscomplexobj(given):
        raise ValueError(f"{name} must be real, not complex")
    matrix = sparse.csc_array(given, dtype=np.float64)
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} has an entry that is not a finite number")
    if not matrix.data.any():
        raise ValueError(f"{name} is all zeros")
    skew, tolerance = abs(matrix - matrix.T).tocoo(), _ROUNDING * np.abs(matrix.data).max()
    if skew.data.max(initial=0.0) > tolerance:
        i, j = skew.row[skew.data.argmax()], skew.col[skew.data.argmax()]
        raise ValueError(
            f"{name} is not symmetric: counting from 0, entry ({i}, {j}) is {matrix[i, j]:g} "
            f"but ({j}, {i}) is {matrix[j, i]:g}; if only one triangle was exported, add the other"
        )
    if matrix.diagonal().min() < -tolerance:
        raise ValueError(f"{name} is negative at degree of freedom {matrix.diagonal().argmin()}")
    return sparse.csc_array((matrix + matrix.T) / 2)


def _solver(K: Matrix) -> Any:
    advice = "leave out the supported degrees of freedom, and check that every piece is held"
    if not (diagonal := K.diagonal()).all():
        raise ValueError(
            f"degree of freedom {np.abs(diagonal).argmin()} has no stiffness; {advice}"
        )
    singular = ValueError(f"the stiffness is singular or unstable; {advice}")
    try:
        # Without pivoting, U's diagonal is that of L D L', which shows whether K is definite.
        factors = splu(K, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise singular from error
    if not np.all(factors.U.diagonal()[factors.perm_c] > _SINGULAR * diagonal):
        raise singular
    return factors.solve


def _shape(array: Matrix) -> str:
    return " by ".join(map(str, np.shape(array))) or "one number"

"""Priors, each a map from standard normal space, in which the samplers work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from structwatch.filters.arrays import Floats


def require_positive(**numbers: float) -> None:
    for name, number in numbers.items():
        if not 0 < number < math.inf:
            raise ValueError(f"{name} must be above 0, not {number}")


@dataclass(frozen=True)
class Normal:
    mean: float
    std: float

    def __post_init__(self) -> None:
        require_positive(std=self.std)

    def from_normal(self, u: Floats) -> Floats:
        return self.mean + self.std * u


@dataclass(frozen=True)
class Lognormal:
    """`mean` and `std` are those of the value, not of its logarithm."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        require_positive(mean=self.mean, std=self.std)

    def from_normal(self, u: Floats) -> Floats:
        variance = math.log1p((self.std / self.mean) ** 2)
        return self.mean * np.exp(math.sqrt(variance) * u - variance / 2)


@dataclass(frozen=True)
class Uniform:
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ValueError("lower must be below upper")

    def from_normal(self, u: Floats) -> Floats:
        return np.asarray(self.lower + (self.upper - self.lower) * ndtr(u))


@dataclass(frozen=True)
class Exponential:
    mean: float

    def __post_init__(self) -> None:
        require_positive(mean=self.mean)

    def from_normal(self, u: Floats) -> Floats:
        return np.asarray(-self.mean * log_ndtr(-u))


Distribution = Normal | Lognormal | Uniform | Exponential
Correlations = Mapping[tuple[str, str], float]


class JointPrior:
    """Distributions joined by a Gaussian copula. A plain number is a parameter that is known.

    A correlation is that of the two parameters' standard normal images.
    """

    def __init__(
        self, parameters: Mapping[str, Distribution | float], correlations: Correlations | None
    ) -> None:
        self._known = {name: p for name, p in parameters.items() if not isinstance(p, Distribution)}
        self._unknown = {name: p for name, p in parameters.items() if isinstance(p, Distribution)}
        self.names = tuple(self._unknown)
        if not self.names:
            raise ValueError("there is nothing to estimate; give a parameter a distribution")
        rows = {name: row for row, name in enumerate(self.names)}
        matrix = np.eye(len(rows))
        for (first, second), coefficient in (correlations or {}).items():
            if first == second or first not in rows or second not in rows:
                raise ValueError(
                    f"a correlation joins two of {', '.join(rows)}, not {first} and {second}"
                )
            matrix[rows[first], rows[second]] = matrix[rows[second], rows[first]] = coefficient
        try:
            self._factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError("the correlations contradict each other; weaken them") from None

    def values(self, u: Floats) -> dict[str, Floats]:
        """Every parameter at each of the independent normal points `u`, (points, names)."""
        correlated = zip(self._unknown.items(), self._factor @ u.T, strict=True)
        known = {name: np.full(len(u), float(value)) for name, value in self._known.items()}
        return known | {name: prior.from_normal(row) for (name, prior), row in correlated}

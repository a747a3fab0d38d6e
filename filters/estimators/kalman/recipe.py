"""The recipe for the Kalman filter and its relatives, which follow one peak."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args

import numpy as np

from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.kalman import sigma_points
from structwatch.filters.estimators.kalman.ensemble import Ensemble
from structwatch.filters.estimators.kalman.quadrature import Quadrature
from structwatch.filters.estimators.kalman.sigma_points import GAUSSIAN_KURTOSIS, Rule
from structwatch.filters.estimators.kalman.skewed import Skewed
from structwatch.filters.estimators.kalman.unscented import Unscented

Kind = Literal["kf", "ekf", "ekf2", "ukf", "enkf", "csn"]
Points = Literal["scaled", "symmetric", "simplex", "fourth_order"]
Noise = Literal["additive", "augmented"]

_OPTIONS = {
    "ukf": ("points", "alpha", "noise", "process_kurtosis"),
    "enkf": ("members", "seed"),
    "csn": ("process_skewness", "output_skewness"),
}
# Finite-difference steps, in standard deviations. Second differences lose twice the digits, so
# their step is longer.
_SLOPE_STEP, _CURVATURE_STEP = 1e-3, 1e-2
_SMALLEST_ALPHA = 1e-4
_MOST_PAIRED_DIMENSIONS = 64


@dataclass(frozen=True)
class Gaussian:
    """`kind` is one of these, and each option belongs to one kind.

    kf          the Kalman filter, for a model that is linear in all that is estimated
    ekf, ekf2   the extended filter, of first or second order
    ukf         the unscented filter
    enkf        the ensemble filter
    csn         the unscented filter on a closed skew-normal distribution
    """

    kind: Kind = "ukf"
    points: Points = "scaled"
    alpha: float | None = None
    """The spread of the scaled or simplex points. 1 is unscaled; the default radius is root 3."""
    noise: Noise = "additive"
    """Whether the process noise is added to the covariance, or has sigma points of its own."""
    process_kurtosis: float | None = None
    """The kurtosis of each state's noise, 3 if Gaussian. For symmetric points, augmented noise."""
    members: int = 200
    seed: int = 0
    process_skewness: float = 0.0
    """The skewness of the noise on each state."""
    output_skewness: float = 0.0
    """The skewness of the noise on each output."""

    def __post_init__(self) -> None:
        for name, choices in (("kind", Kind), ("points", Points), ("noise", Noise)):
            if getattr(self, name) not in get_args(choices):
                raise ValueError(f"{name} must be one of {', '.join(get_args(choices))}")
        for option in fields(self)[1:]:
            given = getattr(self, option.name) != option.default
            if given and option.name not in _OPTIONS.get(self.kind, ()):
                raise ValueError(f"{option.name} is not an option of {self.kind}")
        if self.alpha is not None:
            if self.points not in ("scaled", "simplex"):
                raise ValueError("alpha is for the scaled and the simplex points")
            if not _SMALLEST_ALPHA <= self.alpha <= 1:
                raise ValueError(f"alpha must lie between {_SMALLEST_ALPHA} and 1")
        if self.process_kurtosis is not None:
            if (self.points, self.noise) != ("symmetric", "augmented"):
                raise ValueError("process_kurtosis needs symmetric points and augmented noise")
            if not 1 <= self.process_kurtosis < math.inf:
                raise ValueError("process_kurtosis must be at least 1; a Gaussian's is 3")
        if not (abs(self.process_skewness) < 1 and abs(self.output_skewness) < 1):
            raise ValueError("the skewness of a skew-normal noise lies between -1 and 1")

    def build(self, problem: Problem) -> Engine:
        if self == Gaussian():
            return Unscented(problem)
        if self.kind == "enkf":
            return Ensemble(problem, self.members, self.seed)
        if self.kind == "csn":
            return Skewed(problem, self.process_skewness, self.output_skewness)
        if self.kind == "kf":
            _check_linear(problem.joint)
        return Quadrature(problem, self._rule(problem.joint))

    def _rule(self, joint: Joint) -> Rule:
        n = joint.size * (2 if self.noise == "augmented" else 1)
        if (self.kind == "ekf2" or self.points == "fourth_order") and n > _MOST_PAIRED_DIMENSIONS:
            raise ValueError(
                f"{'ekf2' if self.kind == 'ekf2' else 'the fourth-order set'} would need "
                f"{2 * n * n + 1} points for this model; use ukf with its default points"
            )
        match self.kind, self.points:
            case "kf", _:
                return sigma_points.taylor(n, order=1, step=1.0)
            case "ekf", _:
                return sigma_points.taylor(n, order=1, step=_SLOPE_STEP)
            case "ekf2", _:
                return sigma_points.taylor(n, order=2, step=_CURVATURE_STEP)
            case _, "fourth_order":
                return sigma_points.fourth_order(n)
            case _, "simplex":
                return sigma_points.scaled(sigma_points.simplex(n), self.alpha)
            case _, "scaled":
                return sigma_points.scaled(sigma_points.symmetric(np.full(n, float(n))), self.alpha)
            case _:
                kurtosis = np.full(n, GAUSSIAN_KURTOSIS)
                if self.process_kurtosis:
                    kurtosis[-len(joint.model.states) :] = self.process_kurtosis
                return sigma_points.symmetric(kurtosis)


def _check_linear(joint: Joint) -> None:
    states = [state.name for state in joint.model.states]
    if joint.model.degree_in(states) > 1:
        raise ValueError("kf needs a model that is linear in its states; use ekf or ukf")
    if joint.logarithmic.any() or joint.model.degree_in([*joint.names, *states]) > 1:
        raise ValueError(
            "kf needs a linear model, and estimating its parameters makes this one nonlinear; "
            "fix them, or use ekf or ukf"
        )

"""The estimated parameters, on an unbounded scale (Lund et al. 2021, Eqs. 24 and 31)."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Joint


class Unknowns:
    """A point holds the logarithm of a positive parameter, and the logit of a bounded one.

    A bounded parameter's prior is uniform, which makes its logit logistic. The others are normal.
    The parameters are the last axis of every array.
    """

    def __init__(self, joint: Joint, bounds: Mapping[str, tuple[float, float]]) -> None:
        if not joint.names:
            raise ValueError("every parameter is fixed, so there is nothing to fit")
        for name, (low, high) in bounds.items():
            if name not in joint.names:
                raise ValueError(f"{name} has bounds, but is not among {', '.join(joint.names)}")
            if not -math.inf < low < high < math.inf:
                raise ValueError(f"the bounds of {name} must be finite, with the lower first")
        self._joint, self.names = joint, joint.names
        self._bounded = np.array([name in bounds for name in self.names])
        self._low, highs = np.array([bounds.get(name, (0.0, 1.0)) for name in self.names]).T
        self._width = highs - self._low
        mean, variance = joint.prior()
        self.centre = np.where(self._bounded, 0.0, mean)
        self.spread = np.where(self._bounded, math.pi / math.sqrt(3), np.sqrt(variance))

    def natural(self, points: Floats) -> Floats:
        between = self._low + self._width * expit(points)
        return np.where(self._bounded, between, self._joint.natural(points))

    def values(self, points: Floats) -> Floats:
        """Every parameter of the model, and the channels' gains."""
        values = self._joint.values(points)
        values[..., self._joint.rows] = self.natural(points)
        return values

    def slopes(self, points: Floats) -> Floats:
        """Return the derivative of `natural` at each point."""
        free = np.where(self._joint.logarithmic, self._joint.natural(points), 1.0)
        return np.where(self._bounded, self._width * expit(points) * expit(-points), free)

    def point_of(self, natural: Floats) -> Floats:
        """The inverse of `natural`. A value beyond its bounds is brought inside them."""
        share = np.clip((natural - self._low) / self._width, 0.01, 0.99)
        free = np.log(natural, out=natural.copy(), where=self._joint.logarithmic)
        return np.where(self._bounded, np.log(share / (1 - share)), free)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        shape = count, len(self.names)
        normal = random.normal(self.centre, self.spread, shape)
        return np.where(self._bounded, random.logistic(size=shape), normal)

    def log_prior(self, points: Floats) -> Floats:
        """Return the log prior density, which includes the Jacobian of the transform."""
        normal = -0.5 * ((points - self.centre) / self.spread) ** 2
        normal -= np.log(self.spread * math.sqrt(2 * math.pi))
        logistic = -np.logaddexp(0, points) - np.logaddexp(0, -points)
        total: Floats = np.where(self._bounded, logistic, normal).sum(axis=-1)
        return total

    def prior_gradient(self, points: Floats) -> Floats:
        normal = (self.centre - points) / self.spread**2
        return np.where(self._bounded, -np.tanh(points / 2), normal)

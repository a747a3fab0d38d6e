"""A Gaussian mixture, fitted to weighted particles by expectation-maximisation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structwatch.filters.arrays import Floats

_MOST_COMPONENTS = 8
_MOST_ITERATIONS = 60
_SMALLEST_GAIN = 5e-4  # in the mean log density, an iteration
_VARIANCE_FLOOR = 1e-12  # where the prior's is 1


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance, for weights that sum to 1."""
    mean = weights @ points
    spread = (points - mean).T * np.sqrt(weights)
    return mean, spread @ spread.T + _VARIANCE_FLOOR * np.eye(len(mean))


@dataclass(frozen=True)
class GaussianMixture:
    shares: Floats
    means: Floats
    factors: Floats
    """The Cholesky factor of each component's covariance."""

    @classmethod
    def fit(cls, points: Floats, weights: Floats, rng: np.random.Generator) -> Self:
        """Kamariotis 2023, Eq. 5, with no more components than the particles can pin down."""
        points, weights = np.asfortranarray(points[weights > 0]), weights[weights > 0]
        size, dimensions = effective_size(weights), points.shape[1]
        unknowns = (dimensions + 1) * (dimensions + 2) / 2
        count = int(np.clip(size / (2 * unknowns), 1, _MOST_COMPONENTS))
        mean, covariance = moments(points, weights)
        factor = np.linalg.cholesky(covariance)
        if count == 1:
            return cls(np.ones(1), mean[None], factor[None])
        seeds = points[rng.choice(len(points), count, replace=False, p=weights)]
        mixture = cls(np.full(count, 1 / count), seeds, np.array([factor / 2] * count))
        previous = -np.inf
        for _ in range(_MOST_ITERATIONS):
            memberships, log_density = mixture._memberships(points)
            if (score := weights @ log_density) < previous + _SMALLEST_GAIN:
                break
            previous = score
            claims = memberships * weights + np.finfo(float).tiny
            shares = claims.sum(axis=1)
            means, covariances = zip(
                *(moments(points, claim / claim.sum()) for claim in claims), strict=True
            )
            # A hundredth of a particle's worth of the whole keeps a component from collapsing.
            padding = covariance * (0.01 / (1 + size * shares))[:, None, None]
            mixture = cls(shares, np.array(means), np.linalg.cholesky(covariances + padding))
        return mixture

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        points = rng.standard_normal((count, self.means.shape[1]))
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[chosen == index] = mean + points[chosen == index] @ factor.T
        return points

    def log_density(self, points: Floats) -> Floats:
        """Less the constant that every normal density of this dimension has."""
        return self._memberships(points)[1]

    def _memberships(self, points: Floats) -> tuple[Floats, Floats]:
        """Each component's share of each point, and the points' log density."""
        terms = np.empty((len(self.shares), len(points)))
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            z = np.linalg.inv(factor) @ (points - mean).T
            terms[index] = -np.einsum("ij,ij->j", z, z) / 2 - np.log(factor.diagonal()).sum()
        terms += np.log(self.shares)[:, None]
        peak = terms.max(axis=0)
        densities = np.exp(terms - peak)
        total = densities.sum(axis=0)
        return densities / total, peak + np.log(total)

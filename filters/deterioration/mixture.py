"""A Gaussian mixture, fitted to weighted particles by expectation-maximisation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structwatch.filters.arrays import Floats

_MOST_COMPONENTS = 16
_MOST_DIMENSIONS = 20  # beyond which one Gaussian is fitted
_MOST_ITERATIONS = 100
_SMALLEST_GAIN = 1e-4  # in the mean log density, an iteration
_VARIANCE_FLOOR = 1e-12  # where the prior's is 1
_NEGLIGIBLE = -60.0  # as a logarithm: keeps every share above 0, and clear of slow denormals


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
        """Kamariotis 2023, Eq. 5, with no more components than the particles can determine."""
        size, dimensions = effective_size(weights), points.shape[1]
        unknowns = (dimensions + 1) * (dimensions + 2) / 2
        count = int(min(size / (2 * unknowns), _MOST_COMPONENTS))
        mean, covariance = moments(points, weights)
        factor = np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)
        if count < 2 or dimensions > _MOST_DIMENSIONS:
            return cls(np.ones(1), mean[None], factor[None])
        whiten = np.linalg.inv(factor)
        z = whiten @ (points - mean).T
        seeds = z.T[rng.choice(len(points), count, replace=False, p=weights)]
        # Components start isotropic in the prior's space, so that they divide a ridge along its
        # length.
        isotropic = whiten @ whiten.T * covariance.trace() / (2 * dimensions)
        shares, means, covariances = _maximise(z, weights, seeds, np.array([isotropic] * count))
        return cls(shares, mean + means @ factor.T, factor @ np.linalg.cholesky(covariances))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        points = rng.standard_normal((count, self.means.shape[1]))
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[chosen == index] = mean + points[chosen == index] @ factor.T
        return points

    def log_density(self, points: Floats) -> Floats:
        """Return the log density, without the constant of a normal density of this dimension."""
        terms = np.empty((len(self.shares), len(points)))
        for index, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            z = np.linalg.inv(factor) @ (points - mean).T
            terms[index] = -np.einsum("ij,ij->j", z, z) / 2 - np.log(factor.diagonal()).sum()
        return _normalise(terms + np.log(self.shares)[:, None])


def _normalise(terms: Floats) -> Floats:
    """Turn logarithms into each column's shares, in place, and return its total's logarithm."""
    peak = terms.max(axis=0)
    terms -= peak
    np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
    total = terms.sum(axis=0)
    terms /= total
    return np.asarray(peak + np.log(total))


def _maximise(
    z: Floats, weights: Floats, means: Floats, covariances: Floats
) -> tuple[Floats, Floats, Floats]:
    """Weighted EM on whitened points, (dimensions, points): the shares, means and covariances.

    A log density and a component's moments are both linear in 1, `z` and the products of `z`, so
    each half of an iteration is one matrix product.
    """
    dimensions, size = len(z), effective_size(weights)
    i, j = np.triu_indices(dimensions)
    features = np.vstack([np.ones(len(weights)), z, z[i] * z[j]])
    weighted = (features * weights).T
    shares, previous = np.full(len(means), 1 / len(means)), -np.inf
    for _ in range(_MOST_ITERATIONS):
        precisions = np.linalg.inv(covariances)
        linear = np.einsum("kij,kj->ki", precisions, means)
        offset = np.sum(linear * means, axis=1) + np.linalg.slogdet(covariances)[1]
        quadratic = precisions[:, i, j] * np.where(i == j, -0.5, -1.0)
        memberships = np.column_stack([np.log(shares) - offset / 2, linear, quadratic]) @ features
        if (score := float(weights @ _normalise(memberships))) < previous + _SMALLEST_GAIN:
            break
        previous, sums = score, memberships @ weighted
        shares = sums[:, 0]
        means, products = np.hsplit(sums[:, 1:] / shares[:, None], [dimensions])
        covariances[:, i, j] = covariances[:, j, i] = products - means[:, i] * means[:, j]
        # Adding a hundredth of a particle's worth of the overall covariance keeps a component from
        # collapsing.
        covariances += np.eye(dimensions) * (0.01 / (1 + size * shares))[:, None, None]
    return shares, means, covariances

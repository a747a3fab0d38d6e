"""Metropolis proposals in standard normal space, each reversible for a density of its own.

A candidate is therefore accepted by the ratio of the posterior to that density.
"""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.deterioration.mixture import GaussianMixture, effective_size, moments


class Independent:
    """Draws from a mixture fitted to the particles (Kamariotis 2023, Algorithm 4)."""

    def __init__(self, points: Floats, weights: Floats, rng: np.random.Generator) -> None:
        self._mixture, self._rng = GaussianMixture.fit(points, weights, rng), rng

    def propose(self, points: Floats) -> Floats:
        return self._mixture.draw(len(points), self._rng)

    def log_density(self, points: Floats) -> Floats:
        return self._mixture.log_density(points)

    def adapt(self, acceptance: float) -> None:
        """An independent draw has no step to tune."""


class CrankNicolson:
    """The pCN step, `z' = sqrt(1 - beta^2) z + beta xi`, about a Gaussian reference.

    With the prior as the reference, sharp readings would force tiny steps in every direction. So
    the reference takes the particles' variance in the directions where it differs from the
    prior's by more than chance, which the Marchenko-Pastur law bounds, and the prior's elsewhere.
    """

    _WANTED_ACCEPTANCE = 0.35

    def __init__(self, points: Floats, weights: Floats, rng: np.random.Generator) -> None:
        self._mean, covariance = moments(points, weights)
        variances, self._axes = np.linalg.eigh(covariance)
        # The particles count for half, since some are copies.
        chance = math.sqrt(2 * len(variances) / effective_size(weights))
        std = np.sqrt(np.abs(variances))
        self._std = np.where(np.abs(std - 1) > chance, std, 1.0)
        self._beta, self._rng = 0.8, rng

    def propose(self, points: Floats) -> Floats:
        xi = (self._rng.standard_normal(points.shape) * self._std) @ self._axes.T
        kept = math.sqrt(1 - self._beta**2) * (points - self._mean)
        return np.asarray(self._mean + kept + self._beta * xi)

    def log_density(self, points: Floats) -> Floats:
        z = (points - self._mean) @ self._axes / self._std
        return np.asarray(-np.sum(z**2, axis=1) / 2)

    def adapt(self, acceptance: float) -> None:
        self._beta = min(1.0, self._beta * math.exp(2 * (acceptance - self._WANTED_ACCEPTANCE)))


MOVES: dict[str, type[Independent | CrankNicolson]] = {"imh": Independent, "pcn": CrankNicolson}

"""The geometry of a Gaussian mixture: laying its components out, and finding its modes."""

import itertools
from statistics import NormalDist

import numpy as np

from structwatch.filters.arrays import Floats, Ints

# A tile's standard deviation, in the prior's: this over the tiles a side makes neighbours overlap.
_OVERLAP, _WIDEST_TILE = 2.5, 0.7
_SAME_MODE_STDS = 3.0


def tiles(count: int, dimensions: int) -> tuple[Floats, float]:
    """Equally likely Gaussians that add up to mean 0 and variance 1 along every axis.

    Returns their centres, innermost first, and their standard deviation. They form a grid if
    `count` allows one, and else a Latin hypercube.
    """
    if count == 1:
        return np.zeros((1, dimensions)), 1.0
    side = count ** (1 / dimensions)
    if round(side) ** dimensions == count:
        centres = np.array(list(itertools.product(_quantiles(round(side)), repeat=dimensions)))
    else:
        centres = np.random.default_rng(0).permuted([_quantiles(count)] * dimensions, axis=1).T
    width = min(_OVERLAP / side, _WIDEST_TILE)
    centres *= np.sqrt(1 - width**2) / centres.std(axis=0)
    return centres[np.argsort(np.hypot.reduce(np.abs(centres), axis=1), kind="stable")], width


def _quantiles(count: int) -> list[float]:
    return [NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)]


def summits(means: Floats, covariances: Floats) -> Ints:
    """For components in order of falling weight, the heaviest of the mode that each belongs to.

    Each joins the nearest heavier one that it overlaps (Vedaldi and Soatto 2008), so a light
    component between two modes cannot make one of them.
    """
    apart = means[:, None] - means
    scaled = np.linalg.solve(covariances[:, None] + covariances, apart[..., None])[..., 0]
    squared_distance = (apart * scaled).sum(axis=-1)
    summit = np.arange(len(means))
    for i in range(1, len(means)):
        nearest = squared_distance[i, :i].argmin()
        if squared_distance[i, nearest] < _SAME_MODE_STDS**2:
            summit[i] = summit[nearest]
    return summit


def shares(log_weights: Floats) -> Floats:
    """Weights that add up to 1 along the first axis."""
    weights: Floats = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    return weights

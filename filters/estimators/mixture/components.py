"""The geometry of a Gaussian mixture: laying its components out, and finding its peaks."""

import itertools
import math
from statistics import NormalDist

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.loops import keep_rolled

# A tile's standard deviation, as a share of the prior's, is the overlap divided by the number of
# tiles along an axis, so that neighbours overlap.
_OVERLAP, _WIDEST_TILE = 2.5, 0.7
_SAME_PEAK_STDS, _DUPLICATE_STDS = 3.0, 0.3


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


def assign_peaks(means: Floats, covariances: Floats) -> Ints:
    """For components in order of falling weight, return the heaviest one of each one's peak.

    Each joins the nearest heavier one that it overlaps (Vedaldi and Soatto 2008), so a light
    component between two peaks cannot join them into one.
    """
    peak_of, size = np.arange(len(means)), means.shape[1]
    means, covariances = np.ascontiguousarray(means), np.ascontiguousarray(covariances)
    _join_nearest(means, covariances, np.zeros((size + 1, size)), peak_of)
    return peak_of


@kernel
def _join_nearest(means: Floats, covariances: Floats, scratch: Floats, peak_of: Ints) -> None:
    for i in range(len(means)):
        nearest = _SAME_PEAK_STDS**2
        for j in range(i):
            distance = _squared_distance(means, covariances, i, j, scratch, nearest)
            if distance < nearest:
                nearest, peak_of[i] = distance, peak_of[j]


@inline
def _squared_distance(
    means: Floats, covariances: Floats, i: int, j: int, L: Floats, enough: float
) -> float:
    """Return the squared Mahalanobis distance under the sum of two covariances, up to `enough`.

    `L` takes their Cholesky factor, row by row, and in its last row the whitened difference.
    """
    keep_rolled()
    squares, whitened = 0.0, L[-1]
    for a in range(means.shape[1]):
        rest = means[i, a] - means[j, a]
        for b in range(a + 1):
            entry = covariances[i, a, b] + covariances[j, a, b]
            for k in range(b):
                entry -= L[a, k] * L[b, k]
            L[a, b] = entry / L[b, b] if b < a else math.sqrt(entry)
            rest -= L[a, b] * whitened[b] if b < a else 0.0
        whitened[a] = rest / L[a, a]
        squares += whitened[a] ** 2
        if squares >= enough:
            break
    return squares


@kernel
def find_originals(means: Floats, variances: Floats, originals: Ints) -> None:
    """For components in order of falling weight, the one that each duplicates, or else itself."""
    keep_rolled()
    for i in range(len(means)):
        originals[i] = i
        for j in range(i):
            alike, a = originals[j] == j, 0
            while alike and a < means.shape[1]:
                limit = _DUPLICATE_STDS**2 * min(variances[i, a], variances[j, a])
                alike, a = (means[i, a] - means[j, a]) ** 2 < limit, a + 1
            if alike:
                originals[i] = j
                break


def shares(log_weights: Floats) -> Floats:
    """Weights that add up to 1 along the first axis."""
    weights: Floats = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    return weights


@kernel
def normalise_in_place(logarithms: Floats) -> float:
    """Turn log weights into weights that sum to 1. Returns the logarithm of their former sum."""
    highest, mass = -math.inf, 0.0
    for value in logarithms:
        highest = max(highest, value)
    for c in range(logarithms.size):
        logarithms[c] = math.exp(logarithms[c] - highest)
        mass += logarithms[c]
    for c in range(logarithms.size):
        logarithms[c] /= mass
    return highest + math.log(mass)

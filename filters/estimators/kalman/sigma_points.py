"""Sigma-point rules, which give the moments of a function of a standard normal vector."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.lowlevel.simd import padded

GAUSSIAN_KURTOSIS = 3.0
_BETA = 2.0
_SIMPLEX_CENTRE_WEIGHT = 0.5
_CORNERS = ((1, 1), (-1, -1), (1, -1), (-1, 1))


class Rule(NamedTuple):
    """With `d` a function's value at each point less that at the first:

        shift = sum(weights d)                      its mean, less its value at the first point
        term = sum(factors d[picks])                one for each row of `picks`
        covariance = sum(term_weights term term^T) + shift_weight shift shift^T

    Points and terms are padded to whole lanes, with no weight.
    """

    points: Floats
    """[dimensions, points]"""
    weights: Floats
    picks: Ints
    factors: Floats
    term_weights: Floats
    """[1, terms]"""
    shift_weight: float


def weighted(points: Floats, weights: Floats, shift_weight: float = -1.0) -> Rule:
    """Plain weighted moments. The first point takes whatever weight the others leave."""
    points, weights = _padded(points), _padded(weights)
    picks = np.arange(len(weights)).reshape(-1, 1)
    return Rule(points, weights, picks, np.ones(picks.shape), weights[None].copy(), shift_weight)


def symmetric(kurtosis: Floats) -> Rule:
    """Two points on each axis, which match its fourth moment.

    At 3 this is Julier and Uhlmann 1997 with kappa = 3 - n. Otherwise it is Olivier 2017,
    Eqs. 3.9 and 3.11, with Srivastava's measure of kurtosis (Eq. 3.14).
    """
    axes = np.diag(np.sqrt(kurtosis))
    points = np.hstack([np.zeros((len(axes), 1)), axes, -axes])
    return weighted(points, np.concatenate([[0.0], 0.5 / kurtosis, 0.5 / kurtosis]))


def simplex(n: int) -> Rule:
    """The centre and n + 1 points on a sphere (Julier 2003)."""
    weight = (1 - _SIMPLEX_CENTRE_WEIGHT) / (n + 1)
    points = np.zeros((n, n + 2))
    for j in range(1, n + 1):
        step = 1 / math.sqrt(j * (j + 1) * weight)
        points[j - 1, 1 : j + 1], points[j - 1, j + 1] = -step, j * step
    return weighted(points, np.concatenate([[0.0], np.full(n + 1, weight)]))


def scaled(rule: Rule, alpha: float | None) -> Rule:
    """Shrink a spherical set by `alpha` (Julier 2002); by default to a radius of root 3."""
    if alpha == 1:
        return rule
    if alpha is None:
        alpha = min(1.0, math.sqrt(GAUSSIAN_KURTOSIS) / math.hypot(*rule.points[:, 1]))
    return weighted(alpha * rule.points, rule.weights / alpha**2, _BETA - alpha**2)


def fourth_order(n: int) -> Rule:
    """2 n**2 + 1 points with every moment of a Gaussian to the fifth (Julier and Uhlmann 1997)."""
    weights = np.repeat([0.0, (4 - n) / 18, 1 / 36], [1, 2 * n, 2 * n * (n - 1)])
    return weighted(math.sqrt(GAUSSIAN_KURTOSIS) * _stencil(n, corners=True), weights)


def taylor(n: int, order: int, step: float) -> Rule:
    """A Taylor series of order 1 or 2 (Olivier 2017, appendix A), by central differences.

    With slopes `g` and curvatures `H`, the mean moves by `tr(H) / 2` and the covariance is
    `g g^T + tr(H H) / 2`.
    """
    points = _padded(step * _stencil(n, corners=order == 2))
    weights = np.zeros(points.shape[1])
    axes = [(1 + i, 1 + n + i, 0, 0) for i in range(n)]
    terms = [(axis, np.array([1, -1, 0, 0]) / (2 * step), 1.0) for axis in axes]
    if order == 2:
        weights[1 : 1 + 2 * n] = 0.5 / step**2
        terms += [(axis, np.array([1, 1, 0, 0]) / step**2, 0.5) for axis in axes]
        mixed = np.array([a * b for a, b in _CORNERS]) / (4 * step**2)
        terms += [((j, j + 1, j + 2, j + 3), mixed, 1.0) for j in range(1 + 2 * n, 2 * n * n, 4)]
    picks, factors, term_weights = (np.array(column) for column in zip(*terms, strict=True))
    return Rule(points, weights, picks, factors, _padded(term_weights)[None], 0.0)


def _stencil(n: int, corners: bool) -> Floats:
    """The centre, a unit each way on each axis, and then four corners for each pair of axes."""
    axes = np.eye(n)
    pairs = itertools.combinations(axes, 2) if corners else ()
    diagonals = [a * first + b * second for first, second in pairs for a, b in _CORNERS]
    return np.array([np.zeros(n), *axes, *-axes, *diagonals]).T


def _padded(array: Floats) -> Floats:
    out = np.zeros((*array.shape[:-1], padded(array.shape[-1])))
    out[..., : array.shape[-1]] = array
    return out

"""Uncertainty in a load parameter, carried into the estimates (Olivier 2017, 6.4.2)."""

import math
from collections.abc import Callable

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.textbook import Estimates


def average_over(
    estimate: Callable[[float], Estimates],
    mean: float,
    std: float,
    *,
    runs: int | None = None,
    seed: int = 0,
) -> dict[str, tuple[float, float]]:
    """The final mean and standard deviation of each estimate, when a quantity is uncertain.

    The quantity is lognormal with this `mean` and `std`, and `estimate` filters the same record
    for one value of it. It is called three times, or at `runs` random values if that is given.
    """
    if not (0 < mean < math.inf and 0 < std < math.inf):
        raise ValueError("mean and std must be above 0")
    if runs is not None and runs < 2:
        raise ValueError("runs must be at least 2")
    shares, weights = _drawn(std / mean, runs, seed) if runs else _skewed(std / mean)
    finals = []
    for share in shares.tolist():
        found = estimate(mean * share)
        finals.append([(found.mean[name][-1], found.std[name][-1]) for name in found.mean])
    means, stds = np.array(finals).transpose(2, 0, 1)
    # The laws of total expectation and total variance, Eq. 6.32.
    centre = weights @ means
    spread = np.sqrt(weights @ (stds**2 + (means - centre) ** 2))
    return {name: (float(centre[i]), float(spread[i])) for i, name in enumerate(found.mean)}


def _drawn(variation: float, runs: int, seed: int) -> tuple[Floats, Floats]:
    variance = math.log1p(variation**2)
    values = np.random.default_rng(seed).lognormal(-variance / 2, math.sqrt(variance), runs)
    return values, np.full(runs, 1 / runs)


def _skewed(variation: float) -> tuple[Floats, Floats]:
    """Three points and weights with the first four moments of a lognormal of mean 1."""
    w = 1 + variation**2
    skewness, kurtosis = (w + 2) * variation, w**4 + 2 * w**3 + 3 * w**2 - 3
    half_gap = math.sqrt(kurtosis - 0.75 * skewness**2)
    below, above = skewness / 2 - half_gap, skewness / 2 + half_gap
    if 1 + variation * below <= 0:
        raise ValueError("std is too wide for three points, one of which is below 0; give runs")
    outer = np.array([-1 / below, 1 / above]) / (2 * half_gap)
    return 1 + variation * np.array([below, above, 0.0]), np.append(outer, 1 - outer.sum())

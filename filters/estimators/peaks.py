"""The peaks of a weighted cloud of points."""

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.estimators.engine import Engine, Peak
from structwatch.filters.status import Mode

# Two halves are separate peaks when they are this many of their own standard deviations apart. A
# Gaussian's halves are 2.7 apart, and a flat density's 3.5.
_APART = 5.0
# The resolution, as a share of the prior's spread. Resampling leaves clumps finer than this, which
# mean nothing.
_GRAIN = 0.05
_LIGHTEST = 0.01


def clusters(points: Floats, weights: Floats, inner: Floats, prior_variance: Floats) -> list[Peak]:
    """Cut `points[point, axis]` in two for as long as the halves lie apart. Heaviest first.

    `inner` is the covariance that each point has of its own.
    """
    scale = np.sqrt(prior_variance)
    blur = inner / np.outer(scale, scale) + _GRAIN**2 * np.eye(len(scale))
    peaks, waiting = [], [np.flatnonzero(weights > 0)]
    while waiting:
        group = waiting.pop()
        w = weights[group]
        mean = w @ points[group] / w.sum()
        offsets = (points[group] - mean) / scale
        cuts = [
            _best_cut(offsets @ axis, w, axis @ blur @ axis)
            for axis in np.linalg.eigh((offsets.T * w) @ offsets)[1].T
        ]
        distance, below = max(cuts, key=lambda cut: cut[0])
        if distance > _APART:
            waiting += [group[below], group[~below]]
        else:
            peaks.append(Peak(float(w.sum()), mean))
    return sorted(peaks, key=lambda peak: -peak.weight)


def _best_cut(x: Floats, w: Floats, blur: float) -> tuple[float, Flags]:
    """Otsu's threshold on centred values: how far apart it leaves the halves, and the lower one."""
    order, mass = np.argsort(x), w.sum()
    lower, moment = np.cumsum(w[order]), np.cumsum((w * x)[order])
    allowed = np.flatnonzero((lower > _LIGHTEST) & (mass - lower > _LIGHTEST))
    if not allowed.size:
        return 0.0, x < 0
    balance = (lower * (mass - lower))[allowed]
    between = moment[allowed] ** 2 / balance
    best = between.argmax()
    within = max(w @ x**2 / mass - between[best], 0.0) + blur
    gap = abs(moment[allowed[best]]) * mass / balance[best]
    return float(gap / np.sqrt(within)), np.argsort(order) <= allowed[best]


def modes_of(engine: Engine) -> tuple[Mode, ...]:
    joint = engine.joint
    return tuple(
        Mode(
            weight=peak.weight,
            parameters=dict(zip(joint.names, joint.natural(peak.mean).tolist(), strict=True)),
        )
        for peak in engine.peaks()
    )

"""The peaks of the posterior, and the noise that was not stated, by Fisher scoring.

SMC and ADVI both start here. A long record makes the posterior so much narrower than the prior that
they would otherwise spend nearly all their time in finding it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.likelihood import RecordLikelihood

_PRIOR_DRAWS, _SEARCHES = 48, 3
_MOST_STEPS = 60
# The finite difference and the longest step are in prior standard deviations.
_DIFFERENCE, _LONGEST_STEP = 1e-5, 1.0
_STEP_SHARES = np.array([1.0, 0.5, 0.2, 0.04])
# The prior standard deviation of the logarithm of a noise that is not stated.
_NOISE_SPREAD = 1.5
# In log posterior density: a smaller gain ends a search, and a peak this far below the highest is
# dropped.
_LEAST_GAIN, _NEGLIGIBLE = 0.02, 15.0


class PosteriorMaximum(NamedTuple):
    height: float
    point: Floats
    covariance: Floats
    noise: Floats
    reached: bool


def find_peaks(
    likelihood: RecordLikelihood,
    starts: Sequence[Floats],
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> list[PosteriorMaximum]:
    """Return the peaks reached from `starts` and the best draws of the prior, highest first.

    `likelihood.record` is given the noise of the highest peak, and the substeps that it needs.
    """
    record = likelihood.record
    draws = record.unknowns.draw(random, _PRIOR_DRAWS)
    best = draws[np.argsort(-likelihood(draws))]
    starts = [*starts, *best[: _SEARCHES - len(starts)]]
    maxima = []
    for start in starts:
        maxima.append(_maximise(likelihood, start))
        progress(len(maxima) / len(starts))
    maxima.sort(key=lambda peak: -peak.height)
    highest = maxima[0]
    if not np.isfinite(highest.height):
        raise ValueError(
            "the filter broke down from every start; check the priors and the channels' units"
        )
    needed = record.joint.model.substeps(record.dt, record.unknowns.values(highest.point))
    likelihood.record = replace(record, noise=highest.noise, substeps=max(needed, record.substeps))
    peaks = [highest]
    for peak in maxima[1:]:
        if peak.height > highest.height - _NEGLIGIBLE and all(_apart(peak, p) for p in peaks):
            peaks.append(peak)
    if needed > record.substeps:
        return [_maximise(likelihood, peak.point) for peak in peaks]
    return peaks


def _apart(peak: PosteriorMaximum, other: PosteriorMaximum) -> bool:
    gap = peak.point - other.point
    return bool(gap @ np.linalg.solve(other.covariance, gap) > len(gap))


def _maximise(likelihood: RecordLikelihood, start: Floats) -> PosteriorMaximum:
    """Find the peak above `start` by Fisher scoring.

    The search is over `z`: the parameters and then the unstated noise, in prior standard
    deviations.
    """
    record, k = likelihood.record, len(start)
    unknowns = record.unknowns

    def point(z: Floats) -> Floats:
        return start + z[..., :k] * unknowns.spread

    def noise(z: Floats) -> Floats:
        levels: Floats = record.noise * np.exp(_NOISE_SPREAD * z[..., k:] @ record.unstated)
        return levels

    def log_prior(z: Floats) -> Floats:
        total: Floats = unknowns.log_prior(point(z)) - 0.5 * (z[:, k:] ** 2).sum(axis=1)
        return total

    z = np.zeros(k + len(record.unstated))
    height, information, reached = -np.inf, np.eye(len(z)), False
    for _ in range(_MOST_STEPS):
        around = z + _DIFFERENCE * np.eye(len(z) + 1, len(z), k=-1)
        heights, history = likelihood.run(point(around), noise(around), keep=True)
        heights += log_prior(around)
        if not np.isfinite(heights).all():
            break
        height, gradient = heights[0], (heights[1:] - heights[0]) / _DIFFERENCE
        e, S = history.innovations[:, : len(around)], history.variances[:, : len(around)]
        de, dS = (e[:, 1:] - e[:, :1]) / np.sqrt(S[:, :1]), S[:, 1:] / S[:, :1] - 1
        information = (de.T @ de + 0.5 * dS.T @ dS) / _DIFFERENCE**2 + np.eye(len(z))
        trials = z + _STEP_SHARES[:, None] * _bounded_step(information, gradient)
        tried = likelihood.run(point(trials), noise(trials))[0] + log_prior(trials)
        if reached := bool(tried.max() < height + _LEAST_GAIN):
            break
        z, height = trials[tried.argmax()], tried.max()
    scales, axes = np.linalg.eigh(information[:k, :k])
    covariance = (axes / np.maximum(scales, 1.0)) @ axes.T * np.outer(*[unknowns.spread] * 2)
    return PosteriorMaximum(float(height), point(z), covariance, noise(z), reached)


def _bounded_step(information: Floats, gradient: Floats) -> Floats:
    """Marquardt's step, damped just enough to be short."""
    scales, axes = np.linalg.eigh(information)
    scales, damping = np.maximum(scales, 1.0), 0.0
    while True:
        step: Floats = axes @ (axes.T @ gradient / (scales + damping))
        if not np.abs(step).max() > _LONGEST_STEP:
            return step
        damping = 2 * damping + 1

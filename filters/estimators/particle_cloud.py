"""What is done to all particles at once: weighing, summarising and resampling.

Parallel filters (Ching, Beck and Porter 2006, Alg. 3.2) are equal runs of columns. They never
trade particles, and each keeps an equal share of the weight.
"""

import math
from typing import NamedTuple

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp
from structwatch.filters.estimators.linalg import cholesky
from structwatch.filters.estimators.particle_gaussians import at
from structwatch.filters.estimators.random import uniform
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lanes import LANES, at_least, load, splat, store, total

WEIGHT, LOG_WEIGHT = range(2)
# Lighter particles count as nothing, before their products turn denormal and slow.
_WEIGHTLESS = 1e-100


class Cloud(NamedTuple):
    """The last axis is the particle. Padding follows the last filter, and has no weight."""

    members: Floats
    """The means, the logarithm of each output's noise ratio, and the packed covariance."""
    weights: Floats
    """Rows `WEIGHT` and `LOG_WEIGHT`."""
    forecasts: Floats
    """The mean and the packed covariance of the outputs."""
    prior: Floats
    """[2, variables]: each parameter's prior mean and variance. A state's variance is infinite."""
    random: Ints
    ancestors: Ints
    """[3, particles]: whom each copies, and the two whose difference roughens it."""
    spare: Floats
    filters: int
    size: int
    """Of each filter."""


@inline
def _mean(cloud: Cloud, rows: Floats, i: int) -> float:
    mean = splat(0.0)
    for p in range(0, rows.shape[1], LANES):
        mean += load(cloud.weights, WEIGHT, p) * load(rows, i, p)
    return float(total(mean))


@inline
def _scatter(cloud: Cloud, rows: Floats, i: int, j: int, mean_i: float, mean_j: float) -> float:
    scatter = splat(0.0)
    for p in range(0, rows.shape[1], LANES):
        product = (load(rows, i, p) - mean_i) * (load(rows, j, p) - mean_j)
        scatter += load(cloud.weights, WEIGHT, p) * product
    return float(total(scatter))


@inline
def innovate(cloud: Cloud, S: Floats, root: Floats, signals: Signals, track: Track, t: int) -> None:
    """Compare sample `t` with the forecast of the whole cloud, before it is weighed."""
    y, forecasts, means = signals.outputs[t], cloud.forecasts, cloud.spare
    for j in range(y.size):
        means[j] = _mean(cloud, forecasts, j)
        track.innovation[t, j] = y[j] - means[j]
        for i in range(j + 1):
            covariance = _mean(cloud, forecasts, y.size + at(i, j))
            covariance += _scatter(cloud, forecasts, i, j, means[i], means[j])
            track.innovation_covariance[t, i, j] = track.innovation_covariance[t, j, i] = covariance
            S[i, j] = 0.0 if math.isnan(y[i] + y[j]) else covariance
    cholesky(S, root, y.size)
    for i in range(y.size):
        rest = track.innovation[t, i]
        for k in range(i):
            rest -= root[k, i] * track.whitened[t, k]
        track.whitened[t, i] = rest / root[i, i] if root[i, i] else 0.0


@inline
def normalise(cloud: Cloud) -> float:
    """Once the likelihoods are in the log weights. Returns the sample's log likelihood."""
    weights, shifts = cloud.weights, cloud.spare
    for f in range(cloud.filters):
        logs, highest = weights[LOG_WEIGHT, f * cloud.size : (f + 1) * cloud.size], -math.inf
        for p in range(logs.size):
            highest = max(highest, logs[p])
        for p in range(logs.size):
            logs[p] -= highest
        shifts[f] = highest
    for p in range(0, weights.shape[1], LANES):
        weight = exp(at_least(load(weights, LOG_WEIGHT, p), -300.0))
        store(weights, WEIGHT, p, at_least(weight - _WEIGHTLESS, 0.0))
    log_likelihood = -math.inf
    for f in range(cloud.filters):
        run, mass = slice(f * cloud.size, (f + 1) * cloud.size), 0.0
        shares, logs = weights[WEIGHT, run], weights[LOG_WEIGHT, run]
        for p in range(shares.size):
            mass += shares[p]
        scale, shift = 1.0 / (mass * cloud.filters), math.log(mass * cloud.filters)
        for p in range(shares.size):
            shares[p] *= scale
            logs[p] -= shift
        own = shifts[f] + math.log(mass)
        gap = abs(own - log_likelihood)
        log_likelihood = max(own, log_likelihood) + math.log1p(math.exp(-gap))
    return log_likelihood


@inline
def summarise(cloud: Cloud, order: Ints, marginalised: int, track: Track, t: int) -> bool:
    """Olivier 2017, Eq. 2.13 and 2.14. Returns whether all is finite."""
    first_covariance, finite = order.size + track.innovation.shape[1], True
    for i in range(order.size):
        mean = _mean(cloud, cloud.members, i)
        variance = _scatter(cloud, cloud.members, i, i, mean, mean)
        if i < marginalised:
            variance += abs(_mean(cloud, cloud.members, first_covariance + at(i, i)))
        track.mean[t, order[i]], track.variance[t, order[i]] = mean, variance
        finite &= math.isfinite(variance)
    return finite


@inline
def _roughen(
    row: Floats, old: Floats, ancestors: Ints, share: float, guess: float, prior_variance: float
) -> None:
    """Part the copies by a share of the difference between two other particles.

    That step has the cloud's own correlations. A slight pull towards the first guess makes it
    leave the prior as it is, or a parameter that the data do not hold would spread without end.
    """
    scale, squares = share * math.sqrt(0.5), 0.0
    for p in range(row.size):
        squares += (scale * (old[ancestors[1, p]] - old[ancestors[2, p]])) ** 2
    kept = math.sqrt(max(0.0, 1.0 - squares / row.size / prior_variance))
    for p in range(row.size):
        step = scale * (old[ancestors[1, p]] - old[ancestors[2, p]])
        row[p] = guess + kept * (row[p] - guess) + step


@kernel
def resample(cloud: Cloud, fewest: float, roughening: float, stuck: Floats) -> None:
    """Resample, systematically, each filter whose effective size is below `fewest`.

    `stuck` has an entry for each variable: the chance that a particle keeps its own value, so that
    a held parameter is not learnt by selection.
    """
    size, spare, ancestors = cloud.size, cloud.spare, cloud.ancestors
    for f in range(cloud.filters):
        run, squares = slice(f * size, (f + 1) * size), 0.0
        shares, logs = cloud.weights[WEIGHT, run], cloud.weights[LOG_WEIGHT, run]
        for p in range(size):
            squares += shares[p] * shares[p]
        if fewest * squares * cloud.filters**2 <= 1.0:
            continue
        # Each particle marks where its copies start, and a running maximum fills in the rest.
        for p in range(size + 1):
            ancestors[0, p] = 0
        reached = uniform(cloud.random)
        for p in range(size):
            ancestors[0, min(int(reached), size)] = p
            reached += shares[p] * (size * cloud.filters)
        for p in range(1, size):
            ancestors[0, p] = max(ancestors[0, p], ancestors[0, p - 1])
        for p in range(size if roughening else 0):
            for k in (1, 2):
                other = int(uniform(cloud.random) * size)
                ancestors[k, p] = other if logs[other] > -math.inf else ancestors[0, other]
        chance = uniform(cloud.random)
        for i in range(cloud.members.shape[0]):
            if i < stuck.size and chance < stuck[i]:
                continue
            row = cloud.members[i, run]
            for p in range(size):
                spare[p] = row[p]
            for p in range(size):
                row[p] = spare[ancestors[0, p]]
            if roughening and i < stuck.size:
                _roughen(row, spare, ancestors, roughening, cloud.prior[0, i], cloud.prior[1, i])
        even = 1.0 / (size * cloud.filters)
        log_even = math.log(even)
        for p in range(size):
            shares[p], logs[p] = even, log_even

"""The particles, and what is done to all of them at once: weighing and summarising.

Parallel filters (Ching, Beck and Porter 2006, Alg. 3.2) are equal runs of columns. They never
trade particles, and each keeps an equal share of the weight.

The columns are also split into spans, which are the tasks that threads share. Every sum is taken
over each span, and then over the spans in order, so it does not depend on which thread took which
span. A segment is the part of a span that lies in one filter.
"""

import math
from typing import NamedTuple

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.particles.gaussians import at
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.elementary import exp
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.loops import by_lanes, keep_rolled
from structwatch.filters.lowlevel.simd import LANES, at_least, load, splat, store, total

WEIGHT, LOG_WEIGHT = range(2)
HIGHEST, MASS, SQUARES, SCALE, SHIFT = range(5)
# Lighter particles count as nothing, before their products turn denormal and slow.
_NEGLIGIBLE_WEIGHT = 1e-100
_LOWEST_LOG = -300.0


class ParticleCloud(NamedTuple):
    """The last axis is the particle. Padding follows the last filter, and has no weight."""

    members: Floats
    """The means, the logarithm of each output's noise ratio, and the packed covariance."""
    weights: Floats
    """Rows `WEIGHT` and `LOG_WEIGHT`."""
    forecasts: Floats
    """The mean and the packed covariance of the outputs."""
    random: Ints
    filters: int
    size: int
    """The number of particles in each filter."""


class Partition(NamedTuple):
    """The split of the particles into spans and segments. Each list of starts also has the end."""

    spans: Ints
    segments: Ints
    """These two hold the column at which each span, and each segment, starts."""
    of_span: Ints
    of_filter: Ints
    """These two hold the first segment of each span, and of each filter."""
    weight_stats: Floats
    """[segments] statistics of the weights, in the columns `HIGHEST` to `SHIFT`."""
    moments: Floats
    """[spans] the weight, the means, and the weighted sums of products about those."""


@kernel
def _mass(weights: Floats, start: int, stop: int) -> tuple[float, float]:
    """The sum of these weights, and of their squares."""
    sums = products = splat(0.0)
    tail = stop - (stop - start) % LANES
    for p in by_lanes(start, tail):
        weight = load(weights, WEIGHT, p)
        sums, products = sums + weight, products + weight * weight
    mass, squares = total(sums), total(products)
    for p in range(tail, stop):
        mass, squares = mass + weights[WEIGHT, p], squares + weights[WEIGHT, p] ** 2
    return mass, squares


@inline
def _sum(weights: Floats, rows: Floats, i: int, start: int, stop: int) -> float:
    keep_rolled()
    even = odd = splat(0.0)
    for p in range(start, stop, 2 * LANES):
        even += load(weights, WEIGHT, p) * load(rows, i, p)
        odd += load(weights, WEIGHT, p + LANES) * load(rows, i, p + LANES)
    return float(total(even + odd))


@inline
def _scatter(
    weights: Floats, rows: Floats, i: int, j: int, means: Floats, start: int, stop: int
) -> float:
    keep_rolled()
    even = odd = splat(0.0)
    a, b = means[i], means[j]
    for p in range(start, stop, 2 * LANES):
        q = p + LANES
        even += load(weights, WEIGHT, p) * ((load(rows, i, p) - a) * (load(rows, j, p) - b))
        odd += load(weights, WEIGHT, q) * ((load(rows, i, q) - a) * (load(rows, j, q) - b))
    return float(total(even + odd))


@inline
def _pooled_mean(moments: Floats, i: int) -> float:
    keep_rolled()
    mean = 0.0
    for span in range(len(moments)):
        mean += moments[span, 0] * moments[span, 1 + i]
    return mean


@inline
def _pooled_covariance(moments: Floats, i: int, j: int, a: float, b: float, column: int) -> float:
    """Sum the covariance within the spans and between them, about the means `a` and `b`."""
    keep_rolled()
    covariance = 0.0
    for span in range(len(moments)):
        between = (moments[span, 1 + i] - a) * (moments[span, 1 + j] - b)
        covariance += moments[span, column] + moments[span, 0] * between
    return covariance


@inline
def sum_forecasts(cloud: ParticleCloud, partition: Partition, span: int, outputs: int) -> None:
    """Take a span's moments of the forecasts, with the weights from before the sample."""
    keep_rolled()
    weights, rows, means = cloud.weights, cloud.forecasts, partition.moments[span, 1:]
    start, stop = partition.spans[span], partition.spans[span + 1]
    partition.moments[span, 0] = mass = _mass(weights, start, stop)[0]
    for j in range(outputs):
        means[j] = _sum(weights, rows, j, start, stop) / mass if mass else 0.0
        for i in range(j + 1):
            within = _sum(weights, rows, outputs + at(i, j), start, stop)
            means[outputs + at(i, j)] = within + _scatter(weights, rows, i, j, means, start, stop)


@inline
def innovate(
    moments: Floats, S: Floats, root: Floats, signals: Signals, track: Track, t: int
) -> None:
    """After `sum_forecasts`, compare sample `t` with the forecast of the whole cloud."""
    keep_rolled()
    y, means = signals.outputs[t], track.whitened[t]
    for j in range(y.size):
        means[j] = _pooled_mean(moments, j)
        track.innovation[t, j] = y[j] - means[j]
        for i in range(j + 1):
            covariance = _pooled_covariance(
                moments, i, j, means[i], means[j], 1 + y.size + at(i, j)
            )
            track.innovation_covariance[t, i, j] = track.innovation_covariance[t, j, i] = covariance
            S[i, j] = 0.0 if math.isnan(y[i] + y[j]) else covariance
    cholesky(S, root, y.size)
    for i in range(y.size):
        rest = track.innovation[t, i]
        for k in range(i):
            rest -= root[k, i] * track.whitened[t, k]
        track.whitened[t, i] = rest / root[i, i] if root[i, i] else 0.0


@inline
def exponentiate(weights: Floats, start: int, stop: int, stats: Floats, spare: Floats) -> None:
    """Turn a segment's updated log weights into weights, relative to the highest of them."""
    tail, highs = stop - (stop - start) % LANES, splat(-math.inf)
    for p in by_lanes(start, tail):
        highs = at_least(highs, load(weights, LOG_WEIGHT, p))
    store(spare, 0, 0, highs)
    highest = -math.inf
    for p in range(LANES):
        highest = max(highest, spare[0, p])
    for p in range(tail, stop):
        highest = max(highest, weights[LOG_WEIGHT, p])
    level = highest if highest > -math.inf else 0.0
    sums = splat(0.0)
    for p in by_lanes(start, tail):
        weight = exp(at_least(load(weights, LOG_WEIGHT, p) - level, _LOWEST_LOG))
        store(weights, WEIGHT, p, weight)
        sums += weight
    mass = total(sums)
    for p in range(tail, stop):
        weights[WEIGHT, p] = math.exp(max(weights[LOG_WEIGHT, p] - level, _LOWEST_LOG))
        mass += weights[WEIGHT, p]
    stats[HIGHEST], stats[MASS] = highest, mass


@inline
def normalise(partition: Partition) -> float:
    """After `exponentiate`, prepare `rescale`. Returns the sample's log likelihood."""
    keep_rolled()
    weight_stats, filters, log_likelihood = (
        partition.weight_stats,
        partition.of_filter.size - 1,
        -math.inf,
    )
    for f in range(filters):
        first, stop, highest, mass = (
            partition.of_filter[f],
            partition.of_filter[f + 1],
            -math.inf,
            0.0,
        )
        for k in range(first, stop):
            highest = max(highest, weight_stats[k, HIGHEST])
        if highest == -math.inf:
            return math.nan
        for k in range(first, stop):
            weight_stats[k, SCALE] = math.exp(max(weight_stats[k, HIGHEST] - highest, _LOWEST_LOG))
            mass += weight_stats[k, SCALE] * weight_stats[k, MASS]
        scale, shift = 1.0 / (mass * filters), math.log(mass * filters)
        for k in range(first, stop):
            weight_stats[k, SCALE] *= scale
            weight_stats[k, HIGHEST], weight_stats[k, SHIFT] = highest, shift
        own = highest + math.log(mass)
        gap = abs(own - log_likelihood)
        log_likelihood = max(own, log_likelihood) + math.log1p(math.exp(-gap))
    return log_likelihood


@inline
def rescale(weights: Floats, start: int, stop: int, stats: Floats) -> None:
    scale, highest, shift = stats[SCALE], stats[HIGHEST], stats[SHIFT]
    shares, logs = weights[WEIGHT, start:stop], weights[LOG_WEIGHT, start:stop]
    for p in range(shares.size):
        shares[p] = max(shares[p] * scale - _NEGLIGIBLE_WEIGHT, 0.0)
    for p in range(logs.size):
        logs[p] = logs[p] - highest - shift


@inline
def sum_members(
    cloud: ParticleCloud, partition: Partition, span: int, n: int, marginalised: int
) -> None:
    """The span's moments, and its segments' `MASS` and `SQUARES`."""
    keep_rolled()
    weights, rows, means, mass = cloud.weights, cloud.members, partition.moments[span, 1:], 0.0
    for k in range(partition.of_span[span], partition.of_span[span + 1]):
        own, partition.weight_stats[k, SQUARES] = _mass(
            weights, partition.segments[k], partition.segments[k + 1]
        )
        partition.weight_stats[k, MASS] = own
        mass += own
    partition.moments[span, 0] = mass
    start, stop, covariances = (
        partition.spans[span],
        partition.spans[span + 1],
        len(rows) - at(marginalised, 0),
    )
    for i in range(n):
        means[i] = _sum(weights, rows, i, start, stop) / mass if mass else 0.0
        means[n + i] = _scatter(weights, rows, i, i, means, start, stop)
        if i < marginalised:
            means[n + i] += abs(_sum(weights, rows, covariances + at(i, i), start, stop))


@inline
def summarise(moments: Floats, order: Ints, track: Track, t: int) -> bool:
    """After `sum_members`: Olivier 2017, Eq. 2.13 and 2.14. Returns whether all is finite."""
    keep_rolled()
    finite = True
    for i in range(order.size):
        mean = _pooled_mean(moments, i)
        variance = _pooled_covariance(moments, i, i, mean, mean, 1 + order.size + i)
        track.mean[t, order[i]], track.variance[t, order[i]] = mean, variance
        finite &= math.isfinite(variance)
    return finite

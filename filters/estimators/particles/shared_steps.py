"""The parts of a sample that are the same whether or not the particles have Gaussians."""

import math

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.particles.plan import (
    BOOTSTRAP,
    EKF_PROPOSAL,
    STORVIK,
    Common,
    Plan,
)
from structwatch.filters.estimators.particles.weights import LOG_WEIGHT, WEIGHT, ParticleCloud
from structwatch.filters.estimators.signals import Signals
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI, exp, log
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.loops import by_lanes, keep_rolled
from structwatch.filters.lowlevel.simd import Lanes, load, splat, store, total

_DIVERGED = 1e150


@inline
def prepare(plan: Plan, common: Common, signals: Signals, t: int, moves: bool) -> int:
    """Fill `common` for sample `t`. Returns how many normal numbers a particle will take."""
    keep_rolled()
    load_variance, learning, most_held = signals.load_variance[t], signals.learning[t], 0.0
    for i in range(plan.order.size):
        for j in range(i, plan.order.size):
            common.Q[i, j] = plan.process_covariance[i, j]
            for k in range(load_variance.size):
                common.Q[i, j] += plan.loads[i, k] * plan.loads[j, k] * load_variance[k]
        if plan.order[i] < plan.free.size:
            share = learning * plan.free[plan.order[i]]
            common.Q[i, i] += share * plan.drift_variance[plan.order[i]]
            (common.held if i < plan.marginalised else common.held_sampled)[i] = 1.0 - share
            most_held = max(most_held, common.held_sampled[i])
    common.most_held[0] = most_held
    n, q = plan.order.size, plan.marginalised
    draws: int = signals.outputs.shape[1] if plan.noise_step else 0
    if plan.method == BOOTSTRAP:
        cholesky(common.Q, common.Q_root, n)
        for i in range(n if moves else 0):
            draws += common.Q_root[i, i] != 0.0
        return draws
    if plan.method == EKF_PROPOSAL:
        return draws + n
    return draws + (n - q if moves else 0) + (q if plan.method == STORVIK else 0)


@inline
def set_noise(
    plan: Plan, R: Floats, members: Floats, start: int, variance: Floats, noise: Floats
) -> None:
    """Fill `R` with the variance of each output, as each particle takes it to be."""
    for i in range(variance.size):
        row, stated = plan.order.size + i, splat(variance[i])
        for p in by_lanes(0, R.shape[1]):
            if plan.noise_step:
                level = load(members, row, start + p) + plan.noise_step * load(noise, i, p)
                store(members, row, start + p, level)
                store(R, i, p, stated * exp(2.0 * level))
            else:
                store(R, i, p, stated)


@kernel
def weigh(predicted: Floats, R: Floats, y: Floats, sign: float, score: Floats, alike: bool) -> None:
    """Add `sign` times the log-likelihood to `score`. `alike` says that all share one `R`."""
    for i in range(y.size):
        measured, precision, constant = y[i], splat(0.0), splat(0.0)
        for p in by_lanes(0, 0 if math.isnan(measured) else score.shape[1]):
            if p == 0 or not alike:
                precision, constant = 1.0 / load(R, i, p), log(load(R, i, p)) + LOG_TWO_PI
            error = measured - load(predicted, i, p)
            store(
                score, 0, p, load(score, 0, p) - 0.5 * sign * (error * error * precision + constant)
            )


@inline
def put(source: Floats, row: int, out: Floats, out_row: int, start: int) -> Lanes:
    """Copy a block's row into the cloud. Returns sums of its squares, for `apply_scores`."""
    sizes = splat(0.0)
    for p in by_lanes(0, source.shape[1]):
        value = load(source, row, p)
        store(out, out_row, start + p, value)
        sizes += value * value
    return sizes


@inline
def apply_scores(cloud: ParticleCloud, start: int, score: Floats, sizes: Lanes) -> None:
    """Add the scores to the log weights. A particle that has diverged gets no weight.

    The lanes of `sizes` add up to the sum of the squares of all that the block has stored.
    """
    weights, width = cloud.weights, score.shape[1]
    for p in by_lanes(0, width):
        own = load(score, 0, p)
        store(weights, LOG_WEIGHT, start + p, load(weights, LOG_WEIGHT, start + p) + own)
        sizes += own * own
    for p in range(start, start if total(sizes) < _DIVERGED else start + width):
        size = 0.0
        for rows in (cloud.members, cloud.forecasts):
            for i in range(len(rows)):
                size += rows[i, p] ** 2
        if not size - score[0, p - start] < _DIVERGED:
            weights[WEIGHT, p], weights[LOG_WEIGHT, p] = 0.0, -math.inf
            for rows in (cloud.members, cloud.forecasts):
                for i in range(len(rows)):
                    rows[i, p] = 0.0
    for p in by_lanes(0, width):
        store(score, 0, p, splat(0.0))

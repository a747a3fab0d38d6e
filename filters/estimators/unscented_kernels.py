"""The unscented Kalman filter's loop over samples.

It uses the scaled symmetric set (Julier 2002), and draws it afresh after the process noise is
added, so that on a linear model it is the Kalman filter exactly. For a joint vector of size n, the
batch has two halves of `padded(n + 1)` points. The first n of each lie along the Cholesky factor's
directions, at `+reach` in one half and `-reach` in the other, and the rest at the centre.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.elementary import exp
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.linalg import add_square, cholesky, gram, times_upper
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lanes import LANES, aligned_zeros, load, padded, splat, store, total

_LOG_TWO_PI = math.log(2 * math.pi)


class Settings(NamedTuple):
    dt: float
    substeps: int
    reach: float
    """How many standard deviations the points lie from the centre."""
    centre_weight: float
    """`beta - alpha**2`: the weight of the centre's distance from the mean, in a covariance."""
    process_covariance: Floats
    """[states, states], added every sample."""
    loads: Floats
    """[loads, padded states]: how a unit of each random load moves the states in one sample."""
    drift_variance: Floats
    free: Floats
    """For each parameter, 1 if it may learn and 0 if it is held."""


class Scratch(NamedTuple):
    """Padded to whole lanes. Where rows are not named, they are the states or the outputs."""

    P: Floats
    """[n, n] upper triangle of the covariance, while the loop runs."""
    U: Floats
    """[n, n] its Cholesky factor."""
    L: Floats
    """[n, n] the transpose of that."""
    spread: Floats
    """[rows, points]: see `transformed_moments`."""
    means: Floats
    own: Floats
    """[rows, rows] their covariance."""
    own_factor: Floats
    cross: Floats
    """[rows, n] their covariance with the joint vector."""

    @classmethod
    def create(cls, n: int, rows: int) -> Self:
        width, rows = padded(n + 1), padded(rows)
        return cls(
            P=aligned_zeros(width, width),
            U=aligned_zeros(width, width),
            L=aligned_zeros(width, width),
            spread=aligned_zeros(rows, 2 * width),
            means=np.zeros(rows),
            own=aligned_zeros(rows, rows),
            own_factor=aligned_zeros(rows, rows),
            cross=aligned_zeros(rows, width),
        )


@kernel
def draw_points(
    belief: Belief, reach: float, batch: Batch, P: Floats, U: Floats, L: Floats
) -> None:
    mean, parameters, width = belief.mean, batch.estimated.size, L.shape[1]
    if not cholesky(P, U, mean.size):
        belief.counts[REPAIRS] += 1
        for i in range(width):
            for j in range(width):
                P[i, j] = 0.0
        add_square(P, 1.0, U, mean.size, mean.size)
    for i in range(mean.size):
        for j in range(i + 1):
            L[i, j] = U[j, i]
    for i in range(mean.size):
        points = batch.values if i < parameters else batch.states
        row = batch.estimated[i] if i < parameters else i - parameters
        logarithmic = i < parameters and batch.logarithmic[i]
        centre = exp(splat(mean[i])) if logarithmic else splat(mean[i])
        for j in range(0, width, LANES):
            plus = minus = centre
            if j <= i and logarithmic:
                factor = exp(reach * load(L, i, j))
                plus, minus = centre * factor, centre / factor
            elif j <= i:
                offset = reach * load(L, i, j)
                plus, minus = centre + offset, centre - offset
            store(points, row, j, plus)
            store(points, row, width + j, minus)


@kernel
def transformed_moments(
    points: Floats, n: int, settings: Settings, means: Floats, spread: Floats
) -> None:
    """The mean of transformed points, and rows whose dot products are their covariance.

    The first half of `spread` holds the slopes along the Cholesky factor's directions. The second
    holds the curvatures, and after them the centre's share.
    """
    width, scale = points.shape[1] // 2, 0.5 / settings.reach
    for i in range(points.shape[0]):
        centre, curvatures = points[i, n], splat(0.0)
        for j in range(0, width, LANES):
            plus, minus = load(points, i, j), load(points, i, width + j)
            curvature = ((plus - centre) + (minus - centre)) * scale
            store(spread, i, j, (plus - minus) * scale)
            store(spread, i, width + j, curvature)
            curvatures += curvature
        shift = total(curvatures) / settings.reach
        means[i] = centre + shift
        spread[i, width + n] = math.sqrt(settings.centre_weight) * shift


@inline
def _predict(
    mean: Floats, settings: Settings, scratch: Scratch, load_variance: Floats, learning: float
) -> None:
    P, own, loads, parameters = scratch.P, scratch.own, settings.loads, settings.free.size
    states = mean.size - parameters
    times_upper(scratch.spread, scratch.U, scratch.cross, states, parameters)
    gram(scratch.spread, own, states)
    for i in range(states):
        mean[parameters + i] = scratch.means[i]
        for k in range(loads.shape[0]):
            weight = loads[k, i] * load_variance[k]
            for j in range(i - i % LANES, states if weight else 0, LANES):
                store(own, i, j, load(own, i, j) + weight * load(loads, k, j))
        for j in range(parameters):
            P[j, parameters + i] = scratch.cross[i, j]
        for j in range(i, states):
            P[parameters + i, parameters + j] = own[i, j] + settings.process_covariance[i, j]
    for i in range(parameters):
        P[i, i] += learning * settings.free[i] * settings.drift_variance[i]


@inline
def innovate(n: int, scratch: Scratch, signals: Signals, track: Track, t: int) -> None:
    """Compare sample `t` with its prediction. Whiten the difference, and `scratch.cross`."""
    S, root, W, outputs = scratch.own, scratch.own_factor, scratch.cross, signals.outputs.shape[1]
    times_upper(scratch.spread, scratch.U, W, outputs, n)
    gram(scratch.spread, S, outputs)
    for i in range(outputs):
        track.innovation[t, i] = signals.outputs[t, i] - scratch.means[i]
        S[i, i] += signals.output_variance[t, i]
        for j in range(i, outputs):
            track.innovation_covariance[t, i, j] = track.innovation_covariance[t, j, i] = S[i, j]
            if math.isnan(signals.outputs[t, i]) or math.isnan(signals.outputs[t, j]):
                S[i, j] = 0.0
    cholesky(S, root, outputs)
    log_likelihood = 0.0
    for i in range(outputs):
        scale = rest = 0.0
        if root[i, i] != 0.0:  # else it is missing, and has no say
            scale, rest = 1.0 / root[i, i], track.innovation[t, i]
            for k in range(i):
                rest -= root[k, i] * track.whitened[t, k]
            log_likelihood += math.log(scale) - 0.5 * ((rest * scale) ** 2 + _LOG_TWO_PI)
        track.whitened[t, i] = rest * scale
        for j in range(0, n, LANES):
            row = load(W, i, j)
            for k in range(i):
                row -= root[k, i] * load(W, k, j)
            store(W, i, j, row * scale)
    track.log_likelihood[t] = log_likelihood


@kernel
def correct(
    mean: Floats, P: Floats, W: Floats, whitened: Floats, free: Floats, learning: float
) -> None:
    """The Kalman update, of which the parameters take only the share `learning`."""
    holding = False
    for i in range(mean.size):
        share = learning * free[i] if i < free.size else 1.0
        holding |= share < 1.0
        for output in range(whitened.size):
            mean[i] += share * W[output, i] * whitened[output]
    add_square(P, -1.0, W, whitened.size, mean.size)
    if holding:  # what was not taken of the update is given back to the covariance
        for output in range(whitened.size):
            for i in range(mean.size):
                W[output, i] *= 1.0 - learning * free[i] if i < free.size else 0.0
        add_square(P, 1.0, W, whitened.size, free.size)


@kernel
def advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    settings: Settings,
    batch: Batch,
    scratch: Scratch,
    signals: Signals,
    track: Track,
) -> int:
    """Filter the signals. Returns the samples completed: all, unless the numbers broke."""
    mean, n, P = belief.mean, belief.mean.size, scratch.P
    for i in range(n):
        for j in range(n):
            P[i, j] = belief.covariance[i, j]
    for t in range(signals.inputs.shape[0]):
        inputs, learning = signals.inputs[t], signals.learning[t]
        if belief.counts[SAMPLES]:
            draw_points(belief, settings.reach, batch, P, scratch.U, scratch.L)
            move(propagate, batch, belief.last_inputs, inputs, settings.dt, settings.substeps)
            transformed_moments(batch.states, n, settings, scratch.means, scratch.spread)
            _predict(mean, settings, scratch, signals.load_variance[t], learning)
        draw_points(belief, settings.reach, batch, P, scratch.U, scratch.L)
        measure(observe, batch, inputs)
        transformed_moments(batch.outputs, n, settings, scratch.means, scratch.spread)
        innovate(n, scratch, signals, track, t)
        correct(mean, P, scratch.cross, track.whitened[t], settings.free, learning)
        for i in range(inputs.size):
            belief.last_inputs[i] = inputs[i]
        belief.counts[SAMPLES] += 1
        finite = math.isfinite(track.log_likelihood[t])
        for i in range(n):
            track.mean[t, i], track.variance[t, i] = mean[i], abs(P[i, i])
            finite &= math.isfinite(mean[i]) & math.isfinite(P[i, i])
        if not finite:
            return t
    for i in range(n):
        for j in range(i, n):
            belief.covariance[i, j] = belief.covariance[j, i] = P[i, j]
    return len(signals.inputs)

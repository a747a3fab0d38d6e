"""The unscented Kalman filter's loop over samples.

It uses the scaled symmetric set (Julier 2002), and draws it afresh after the process noise is
added, so that on a linear model it is the Kalman filter exactly. For a joint vector of size n,
points 0..n-1 lie at `+reach` along the columns of the Cholesky factor, points n..2n-1 at `-reach`,
and the rest at the centre.

Inside the loop only the lower triangle of the covariance is kept.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.linalg import cholesky, dot, mirror, square
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.jit import kernel

SAMPLES, REPAIRS = range(2)
_LOG_TWO_PI = math.log(2 * math.pi)


class Belief(NamedTuple):
    mean: Floats
    covariance: Floats
    last_inputs: Floats
    counts: Ints
    """Samples since the motion was last restarted, and repairs of the covariance."""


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
    """[states, loads]: how a unit of each random load moves the states in one sample."""
    drift_variance: Floats
    free: Floats
    """For each parameter, 1 if it may learn and 0 if it is held."""


class Scratch(NamedTuple):
    L: Floats
    """[n, n] Cholesky factor of the covariance."""
    spread: Floats
    """[states or outputs, points]: see `_moments`."""
    predicted: Floats
    S: Floats
    """[outputs, outputs] covariance of the innovation, with missing channels cut loose."""
    chol_S: Floats
    W: Floats
    """[outputs, n] covariance of the whitened innovation with the joint vector."""


@kernel
def _draw(belief: Belief, reach: float, batch: Batch, L: Floats) -> None:
    mean, n, parameters = belief.mean, L.shape[0], batch.estimated.size
    if not cholesky(belief.covariance, L):
        square(L, belief.covariance)
        belief.counts[REPAIRS] += 1
    for i in range(n):
        row = batch.values[batch.estimated[i]] if i < parameters else batch.states[i - parameters]
        logarithmic = i < parameters and batch.logarithmic[i]
        centre = exp(mean[i]) if logarithmic else mean[i]
        for p in range(row.size):
            row[p] = centre
        offsets, opposite = L[i], row[n:]
        if logarithmic:
            for j in range(i + 1):
                factor = exp(reach * offsets[j])
                row[j], opposite[j] = centre * factor, centre / factor
        else:
            for j in range(n):
                row[j], opposite[j] = centre + reach * offsets[j], centre - reach * offsets[j]


@kernel
def _moments(points: Floats, n: int, settings: Settings, mean: Floats, spread: Floats) -> None:
    """The mean of transformed points, and rows whose dot products are their covariance.

    The first n columns of `spread` are the slopes along the columns of the Cholesky factor, the
    next n the curvatures, and the last the centre's share.
    """
    scale, centre_scale = 0.5 / settings.reach, math.sqrt(settings.centre_weight)
    for i in range(points.shape[0]):
        plus, minus, centre = points[i], points[i, n:], points[i, 2 * n]
        slope, curvature = spread[i], spread[i, n:]
        total = 0.0
        for j in range(n):
            slope[j] = (plus[j] - minus[j]) * scale
            curvature[j] = ((plus[j] - centre) + (minus[j] - centre)) * scale
            total += curvature[j]
        shift = total / settings.reach
        mean[i] = centre + shift
        spread[i, 2 * n] = centre_scale * shift


@kernel
def _predict(
    belief: Belief,
    settings: Settings,
    batch: Batch,
    scratch: Scratch,
    load_variance: Floats,
    learning: float,
) -> None:
    P, L, spread, loads = belief.covariance, scratch.L, scratch.spread, settings.loads
    n, parameters = L.shape[0], batch.estimated.size
    _moments(batch.states, n, settings, belief.mean[parameters:], spread)
    for i in range(n - parameters):
        row = P[parameters + i]
        for j in range(parameters):
            row[j] = dot(spread[i], L[j], j + 1)
        for j in range(i + 1):
            row[parameters + j] = settings.process_covariance[i, j] + dot(
                spread[i], spread[j], spread.shape[1]
            )
        for load in range(loads.shape[1]):
            if loads[i, load] != 0.0:
                weight = loads[i, load] * load_variance[load]
                for j in range(i + 1):
                    row[parameters + j] += weight * loads[j, load]
    for i in range(parameters):
        P[i, i] += learning * settings.free[i] * settings.drift_variance[i]


@kernel
def _innovate(
    settings: Settings, batch: Batch, scratch: Scratch, signals: Signals, track: Track, t: int
) -> None:
    """Compare sample `t` with its prediction, and whiten both the difference and the gain."""
    L, spread, S, chol_S, W = scratch.L, scratch.spread, scratch.S, scratch.chol_S, scratch.W
    n, outputs = L.shape[0], S.shape[0]
    innovation, covariance = track.innovation[t], track.innovation_covariance[t]
    _moments(batch.outputs, n, settings, scratch.predicted, spread)
    for i in range(outputs):
        innovation[i] = signals.outputs[t, i] - scratch.predicted[i]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = dot(spread[i], spread[j], spread.shape[1])
        covariance[i, i] += signals.output_variance[t, i]
        for j in range(i + 1):
            missing = math.isnan(signals.outputs[t, i]) or math.isnan(signals.outputs[t, j])
            S[i, j] = (1.0 if i == j else 0.0) if missing else covariance[i, j]
    cholesky(S, chol_S)
    whitened, log_likelihood = track.whitened[t], 0.0
    for i in range(outputs):
        row = W[i]
        if math.isnan(signals.outputs[t, i]) or chol_S[i, i] == 0.0:
            whitened[i] = 0.0
            for k in range(n):
                row[k] = 0.0
            continue
        for k in range(n):
            row[k] = dot(L[k], spread[i], k + 1)
        for j in range(i):
            earlier, share = W[j], chol_S[i, j]
            for k in range(n):
                row[k] -= share * earlier[k]
        scale = 1.0 / chol_S[i, i]
        for k in range(n):
            row[k] *= scale
        whitened[i] = (innovation[i] - dot(chol_S[i], whitened, i)) * scale
        log_likelihood += math.log(scale) - 0.5 * (whitened[i] ** 2 + _LOG_TWO_PI)
    track.log_likelihood[t] = log_likelihood


@kernel
def _correct(belief: Belief, W: Floats, whitened: Floats, free: Floats, learning: float) -> None:
    """The Kalman update, of which the parameters take only the share `learning`."""
    mean, P = belief.mean, belief.covariance
    for output in range(W.shape[0]):
        gain = W[output]
        for i in range(mean.size):
            row, weight = P[i], gain[i]
            if i < free.size:
                share = learning * free[i]
                mean[i] += share * weight * whitened[output]
                for j in range(i + 1):
                    row[j] -= (share + (1.0 - share) * learning * free[j]) * weight * gain[j]
            else:
                mean[i] += weight * whitened[output]
                for j in range(i + 1):
                    row[j] -= weight * gain[j]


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
    mean, P = belief.mean, belief.covariance
    for t in range(signals.inputs.shape[0]):
        inputs, learning = signals.inputs[t], signals.learning[t]
        if belief.counts[SAMPLES]:
            _draw(belief, settings.reach, batch, scratch.L)
            move(propagate, batch, belief.last_inputs, inputs, settings.dt, settings.substeps)
            _predict(belief, settings, batch, scratch, signals.load_variance[t], learning)
        _draw(belief, settings.reach, batch, scratch.L)
        measure(observe, batch, inputs)
        _innovate(settings, batch, scratch, signals, track, t)
        _correct(belief, scratch.W, track.whitened[t], settings.free, learning)
        for i in range(inputs.size):
            belief.last_inputs[i] = inputs[i]
        belief.counts[SAMPLES] += 1
        finite = math.isfinite(track.log_likelihood[t])
        for i in range(mean.size):
            track.mean[t, i], track.variance[t, i] = mean[i], abs(P[i, i])
            finite &= math.isfinite(mean[i]) & math.isfinite(P[i, i])
        if not finite:
            return t
    mirror(P)
    return len(signals.inputs)

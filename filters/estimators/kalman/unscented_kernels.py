"""The unscented Kalman filter's loop over samples.

It uses the scaled symmetric set (Julier 2002), and draws it afresh after the process noise is
added, so that on a linear model it is the Kalman filter exactly. Points 2j and 2j + 1 lie along the
Cholesky factor's direction j, at `+reach` and `-reach`. All later ones are at the centre.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel, spliced
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI, exp
from structwatch.filters.lowlevel.linalg import (
    LEFT_TRIANGULAR,
    RIGHT_TRIANGULAR,
    SYMMETRIC,
    add_square,
    factor,
    multiply,
)
from structwatch.filters.lowlevel.simd import (
    LANES,
    corner,
    even_rows,
    load,
    padded,
    peek,
    splat,
    staggered_zeros,
    store,
    transpose,
    zip_high,
    zip_low,
)

# The rows of `Scratch.vectors`.
_MEAN, _CENTRES, _TRANSFORMED, _SHARES = range(4)


class UnscentedSettings(NamedTuple):
    dt: float
    substeps: int
    directions: int
    """The points spread along this many of the joint vector's first variables."""
    reach: float
    """How many standard deviations the points lie from the centre."""
    centre_weight: float
    """`beta - alpha**2`: the weight of the centre's distance from the mean, in a covariance."""
    process_covariance: Floats
    """[states, padded states], added every sample."""
    loads: Floats
    """[loads, padded states]: how a unit of each random load moves the states in one sample."""
    drift_variance: Floats
    free: Floats
    """For each parameter, 1 if it may learn and 0 if it is held."""


class Scratch(NamedTuple):
    """For a joint vector of size n. All are padded, with zeros."""

    vectors: Floats
    """[4, n]: the mean, its exponential, the mean of the transformed points, and the share of an
    update that each variable takes."""
    P: Floats
    """[n, n] upper triangle of the covariance, while the loop runs."""
    U: Floats
    """[n, n] its Cholesky factor."""
    L: Floats
    """[lanes, n] some rows of the transpose of that."""
    D: Floats
    """[points and loads, states or outputs]: `D^T D` is their covariance."""
    S: Floats
    """[outputs, ...]: their covariance, the innovation, and in whole lanes after that their
    covariance with the joint vector."""
    W: Floats
    """The Cholesky factor of `S`, which whitens the other two."""

    @classmethod
    def create(cls, n: int, states: int, outputs: int, terms: int) -> Self:
        size, joined = n + LANES, padded(outputs + 1) + n
        return cls(
            vectors=staggered_zeros(4, max(size, outputs)),
            P=staggered_zeros(size, size),
            U=staggered_zeros(n, n),
            L=staggered_zeros(LANES, n),
            D=staggered_zeros(terms, max(states, outputs)),
            S=staggered_zeros(outputs, joined),
            W=staggered_zeros(outputs, joined),
        )


@kernel
def draw_points(scratch: Scratch, directions: int, reach: float, batch: Batch) -> bool:
    """Place the sigma points in the batch. Returns False if the covariance had to be repaired."""
    vectors, P, U, L = scratch.vectors, scratch.P, scratch.U, scratch.L
    parameters, points = batch.estimated.size, batch.states.shape[1]
    n = parameters + len(batch.states)
    valid = factor(P, U, directions, n)
    if not valid:
        for i in range(directions):
            for j in range(i & -LANES, n, LANES):
                row = splat(0.0)
                for k in range(i + 1):
                    row += peek(U, k, i) * load(U, k, j)
                store(P, i, j, row)
    for j in range(0, parameters, LANES):
        store(vectors, _CENTRES, j, exp(load(vectors, _MEAN, j)))
    for i in range(n):
        lane = i & (LANES - 1)
        for j in range(0, 0 if lane else min(i + 1, directions), LANES):
            transpose(corner(U, j, i), LANES, corner(L, 0, j))
        if i < parameters:
            row, logarithmic = corner(batch.values, batch.estimated[i], 0), batch.logarithmic[i]
        else:
            row, logarithmic = corner(batch.states, i - parameters, 0), False
        value = peek(vectors, _CENTRES if logarithmic else _MEAN, i)
        # If a parameter has not moved since the last draw, the later points already hold its value.
        settled, centre = i < parameters and peek(row, 0, points - 1) == value, splat(value)
        for j in range(0, i + 1 if settled else points // 2, LANES):
            plus = minus = centre
            if j < min(i + 1, directions):
                offset = reach * load(L, lane, j)
                if logarithmic:
                    ratio = exp(offset)
                    plus, minus = centre * ratio, centre / ratio
                else:
                    plus, minus = centre + offset, centre - offset
            store(row, 0, 2 * j, zip_low(plus, minus))
            if 2 * j + LANES < points:
                store(row, 0, 2 * j + LANES, zip_high(plus, minus))
    return valid


@kernel
def _deviations(
    points: Floats, directions: int, reach: float, centre_weight: float, D: Floats, mean: Floats
) -> None:
    """The mean of transformed points, and the first rows of `D`.

    They are the slope and the curvature along each direction in turn, and then the centre's share.
    """
    rows, count = points.shape
    scale = 0.5 / reach
    for i in range(0, rows, LANES):
        for j in range(0, count, LANES):
            transpose(corner(points, i, j), rows - i, corner(D, j, i))
        centre, curvatures = load(D, 2 * directions, i), splat(0.0)
        for j in range(0, 2 * directions, 2):
            plus, minus = load(D, j, i), load(D, j + 1, i)
            curvature = ((plus - centre) + (minus - centre)) * scale
            store(D, j, i, (plus - minus) * scale)
            store(D, j + 1, i, curvature)
            curvatures += curvature
        shift = curvatures / reach
        store(mean, 0, i, centre + shift)
        store(D, 2 * directions, i, math.sqrt(centre_weight) * shift)


@spliced
def predict(
    moved: Floats,
    settings: UnscentedSettings,
    scratch: Scratch,
    load_variance: Floats,
    learning: float,
) -> None:
    """Predict the states' mean and covariances. The parameters only gain their random walk."""
    P, U, D = scratch.P, scratch.U, scratch.D
    loads, directions = settings.loads, settings.directions
    parameters, states = settings.free.size, len(moved)
    mean = corner(scratch.vectors, _MEAN, parameters)
    _deviations(moved, directions, settings.reach, settings.centre_weight, D, mean)
    terms = 2 * directions + 1
    for k in range(len(loads)):
        if load_variance[k]:
            for j in range(0, states, LANES):
                store(D, terms, j, math.sqrt(load_variance[k]) * load(loads, k, j))
            terms += 1
    cross, own = corner(P, 0, parameters), corner(P, parameters, parameters)
    multiply(cross, 0.0, U, even_rows(D), (parameters, states, directions), LEFT_TRIANGULAR)
    multiply(own, 0.0, D, D, (states, states, terms), SYMMETRIC)
    for i in range(states):
        for j in range(i & -LANES, states, LANES):
            store(own, i, j, load(own, i, j) + load(settings.process_covariance, i, j))
    for i in range(parameters):
        P[i, i] += learning * settings.free[i] * settings.drift_variance[i]


@spliced
def _innovate(
    readings: Floats,
    settings: UnscentedSettings,
    scratch: Scratch,
    signals: Signals,
    track: Track,
    t: int,
) -> int:
    """Compare sample `t` with its prediction. Returns where the joint vector starts in `W`."""
    S, W, D, directions = scratch.S, scratch.W, scratch.D, settings.directions
    m, n, expected = len(readings), track.mean.shape[1], corner(scratch.vectors, _TRANSFORMED, 0)
    joined = (m + LANES) & -LANES
    _deviations(readings, directions, settings.reach, settings.centre_weight, D, expected)
    multiply(S, 0.0, D, D, (m, m, 2 * directions + 1), SYMMETRIC)
    cross = corner(S, 0, joined)
    multiply(cross, 0.0, even_rows(D), scratch.U, (m, n, directions), RIGHT_TRIANGULAR)
    for i in range(m):
        S[i, i] += peek(signals.output_variance, t, i)
        for j in range(i, m):
            covariance = peek(S, i, j)
            track.innovation_covariance[t, i, j] = track.innovation_covariance[t, j, i] = covariance
        S[i, m] = track.innovation[t, i] = peek(signals.outputs, t, i) - peek(expected, 0, i)
        if math.isnan(peek(signals.outputs, t, i)):  # its row of the factor will be zero
            S[i, m] = 0.0
            for j in range(i + 1):
                S[j, i] = 0.0
    factor(S, W, m, joined + n)
    log_likelihood = 0.0
    for i in range(m):
        track.whitened[t, i] = whitened = peek(W, i, m)
        if peek(W, i, i):
            log_likelihood -= math.log(peek(W, i, i)) + 0.5 * (whitened * whitened + LOG_TWO_PI)
    track.log_likelihood[t] = log_likelihood
    return joined


@spliced
def _correct(
    scratch: Scratch, n: int, W: Floats, whitened: Floats, free: Floats, learning: float
) -> None:
    """The Kalman update, of which the parameters take only the share `learning`."""
    vectors, holding = scratch.vectors, False
    for i in range(n):
        vectors[_SHARES, i] = share = learning * free[i] if i < free.size else 1.0
        holding |= share < 1.0
    add_square(scratch.P, -1.0, W, whitened.size, n)
    for j in range(0, n, LANES):
        shares, change = load(vectors, _SHARES, j), splat(0.0)
        for output in range(whitened.size):
            change += whitened[output] * load(W, output, j)
            store(W, output, j, load(W, output, j) * (1.0 - shares))
        store(vectors, _MEAN, j, load(vectors, _MEAN, j) + shares * change)
    if holding:  # what was not taken of the update is given back to the covariance
        add_square(scratch.P, 1.0, W, whitened.size, free.size)


@spliced
def update(
    readings: Floats,
    settings: UnscentedSettings,
    scratch: Scratch,
    signals: Signals,
    track: Track,
    t: int,
) -> bool:
    """Learn from sample `t`, given each point's readings. Returns whether the result is finite."""
    joined = _innovate(readings, settings, scratch, signals, track, t)
    n, W = track.mean.shape[1], corner(scratch.W, 0, joined)
    _correct(scratch, n, W, track.whitened[t], settings.free, signals.learning[t])
    finite = math.isfinite(track.log_likelihood[t])
    for i in range(n):
        mean, variance = peek(scratch.vectors, _MEAN, i), abs(peek(scratch.P, i, i))
        track.mean[t, i], track.variance[t, i] = mean, variance
        finite &= math.isfinite(mean) & math.isfinite(variance)
    return finite


@inline
def load_belief(belief: Belief, scratch: Scratch) -> None:
    for i in range(belief.mean.size):
        scratch.vectors[_MEAN, i] = belief.mean[i]
        for j in range(belief.mean.size):
            scratch.P[i, j] = belief.covariance[i, j]


@inline
def store_belief(belief: Belief, scratch: Scratch) -> None:
    for i in range(belief.mean.size):
        belief.mean[i] = scratch.vectors[_MEAN, i]
        for j in range(i, belief.mean.size):
            belief.covariance[i, j] = belief.covariance[j, i] = scratch.P[i, j]


@kernel
def advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    settings: UnscentedSettings,
    batch: Batch,
    scratch: Scratch,
    signals: Signals,
    track: Track,
) -> int:
    """Filter the signals. Returns the samples completed: all, unless the numbers broke."""
    load_belief(belief, scratch)
    counts, directions, reach = belief.counts, settings.directions, settings.reach
    for t in range(len(signals.learning)):
        inputs = signals.inputs[t]
        if counts[SAMPLES]:
            counts[REPAIRS] += not draw_points(scratch, directions, reach, batch)
            move(propagate, batch, belief.last_inputs, inputs, settings.dt, settings.substeps)
            predict(batch.states, settings, scratch, signals.load_variance[t], signals.learning[t])
        counts[REPAIRS] += not draw_points(scratch, directions, reach, batch)
        measure(observe, batch, inputs)
        for i in range(inputs.size):
            belief.last_inputs[i] = inputs[i]
        counts[SAMPLES] += 1
        if not update(batch.outputs, settings, scratch, signals, track, t):
            return t
    store_belief(belief, scratch)
    return len(signals.learning)

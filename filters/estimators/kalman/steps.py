"""The steps of a Kalman filter that reads its moments off a cloud of points (Olivier 2017, 3.1).

The cloud's rows are the outputs and then the joint vector. In that order, the first rows of the
Cholesky factor of its covariance hold all that the update needs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Batch, call_with_model
from structwatch.filters.estimators.kalman.sigma_points import Rule
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI, exp
from structwatch.filters.lowlevel.linalg import add_square, cholesky
from structwatch.filters.lowlevel.simd import (
    LANES,
    aligned_zeros,
    load,
    padded,
    splat,
    store,
    total,
)

OUTPUTS: Any = np.int64(0)
"""The outputs' first row. A plain 0 would have each kernel that is given it compiled twice."""


class Process(NamedTuple):
    """The time step and the process noise. The fields are described in `Problem` and `Engine`."""

    dt: float
    substeps: int
    covariance: Floats
    loads: Floats
    drift_variance: Floats
    free: Floats


class Cloud(NamedTuple):
    """Scratch: nothing here lasts from one sample to the next."""

    points: Floats
    """[rows, points]"""
    terms: Floats
    mean: Floats
    C: Floats
    """[rows, rows] upper triangle of the covariance."""
    W: Floats
    """[rows, rows] its Cholesky factor."""
    P: Floats
    """[n, n] a covariance of the joint vector: the belief's, or the noise's."""
    U: Floats
    """[n, n] its Cholesky factor."""

    @classmethod
    def create(cls, n: int, outputs: int, rule: Rule) -> Self:
        rows, n = padded(outputs + n), padded(n)
        return cls(
            points=aligned_zeros(rows, rule.points.shape[1]),
            terms=aligned_zeros(rows, rule.term_weights.shape[1]),
            mean=np.zeros(rows),
            C=aligned_zeros(rows, rows),
            W=aligned_zeros(rows, rows),
            P=aligned_zeros(n, n),
            U=aligned_zeros(n, n),
        )


class CloudEngine(Engine):
    def __init__(self, problem: Problem, rule: Rule) -> None:
        super().__init__(problem)
        self.rule = rule
        self.cloud = Cloud.create(self.joint.size, len(self.joint.model.output_columns), rule)
        self.batch = self.joint.batch(rule.points.shape[1])
        self._noise = [
            np.array(matrix, dtype=np.float64, order="C")
            for matrix in (problem.process_covariance, problem.loads)
        ]

    def run(self, loop: Callable[..., int], signals: Signals, track: Track, *own: object) -> int:
        """Call an engine's loop over samples, with the arguments that all take and its `own`."""
        covariance, loads = self._noise
        dt = float(self.problem.dt)
        process = Process(dt, self.substeps, covariance, loads, self.drift_variance, self.free)
        shared = self.belief, process, self.rule, self.batch, self.cloud, signals, track
        completed: int = call_with_model(loop, self.joint.model, *shared, *own)
        if completed < len(signals.learning):
            for array in self.cloud:
                array.fill(0.0)
        return completed


@kernel
def factor_belief(belief: Belief, P: Floats, U: Floats) -> None:
    n = belief.mean.size
    for i in range(n):
        for j in range(n):
            P[i, j] = belief.covariance[i, j]
    if not cholesky(P, U, n):
        belief.counts[REPAIRS] += 1


@kernel
def factor_noise(
    process: Process, load_variance: Floats, learning: float, Q: Floats, U: Floats
) -> None:
    """What one sample adds to the joint vector's covariance, as `Q = U^T U`."""
    count, loads = process.free.size, process.loads
    n = count + len(loads)
    for i in range(n):
        for j in range(n):
            Q[i, j] = 0.0
    for i in range(count):
        Q[i, i] = learning * process.free[i] * process.drift_variance[i]
    for i in range(len(loads)):
        for j in range(i, len(loads)):
            added = process.covariance[i, j]
            for k in range(loads.shape[1]):
                added += loads[i, k] * load_variance[k] * loads[j, k]
            Q[count + i, count + j] = added
    cholesky(Q, U, n)


@kernel
def scatter(U: Floats, units: Floats, points: Floats, first: int, n: int) -> None:
    """Add `U^T units` to the n rows of `points` that start at `first`."""
    for i in range(n):
        for k in range(i + 1):
            weight = U[k, i]
            for p in range(0, points.shape[1] if weight else 0, LANES):
                store(points, first + i, p, load(points, first + i, p) + weight * load(units, k, p))


@kernel
def place(mean: Floats, U: Floats, units: Floats, points: Floats, outputs: int) -> None:
    for i in range(mean.size):
        for p in range(0, points.shape[1], LANES):
            store(points, outputs + i, p, splat(mean[i]))
    scatter(U, units, points, outputs, mean.size)


@kernel
def to_batch(points: Floats, batch: Batch) -> None:
    outputs, count = len(batch.outputs), batch.estimated.size
    for i in range(count):
        for p in range(0, points.shape[1], LANES):
            value = load(points, outputs + i, p)
            store(
                batch.values, batch.estimated[i], p, exp(value) if batch.logarithmic[i] else value
            )
    for i in range(len(batch.states)):
        for p in range(0, points.shape[1], LANES):
            store(batch.states, i, p, load(points, outputs + count + i, p))


@kernel
def from_batch(rows: Floats, points: Floats, first: int) -> None:
    for i in range(len(rows)):
        for p in range(0, points.shape[1], LANES):
            store(points, first + i, p, load(rows, i, p))


@kernel
def moments(rule: Rule, cloud: Cloud, first: int, rows: int) -> None:
    """The mean and covariance of the cloud, from row `first` up to `rows`."""
    points, terms, shift = cloud.points, cloud.terms, cloud.mean
    for i in range(first, rows):
        centre, moved = points[i, 0], 0.0
        for p in range(points.shape[1]):
            moved += rule.weights[p] * (points[i, p] - centre)
        shift[i] = moved
        for r in range(len(rule.picks)):
            term = 0.0
            for k in range(rule.picks.shape[1]):
                term += rule.factors[r, k] * (points[i, rule.picks[r, k]] - centre)
            terms[i, r] = term
    for i in range(first, rows):
        for j in range(i, rows):
            products = splat(0.0)
            for r in range(0, terms.shape[1], LANES):
                products += load(rule.term_weights, 0, r) * load(terms, i, r) * load(terms, j, r)
            cloud.C[i, j] = total(products) + rule.shift_weight * shift[i] * shift[j]
        cloud.mean[i] = points[i, 0] + shift[i]


@kernel
def predict(belief: Belief, cloud: Cloud, outputs: int) -> None:
    """Set `belief` to the cloud's moments, plus the noise that `factor_noise` left in `cloud.P`."""
    for i in range(belief.mean.size):
        belief.mean[i] = cloud.mean[outputs + i]
        for j in range(i, belief.mean.size):
            covariance = cloud.C[outputs + i, outputs + j] + cloud.P[i, j]
            belief.covariance[i, j] = belief.covariance[j, i] = covariance


@kernel
def whiten(W: Floats, vector: Floats, outputs: int) -> None:
    """Solve `W^T x = vector` in place. An output that is missing gives 0."""
    for i in range(outputs):
        for k in range(i):
            vector[i] -= W[k, i] * vector[k]
        vector[i] = vector[i] / W[i, i] if W[i, i] != 0.0 else 0.0


@kernel
def condition(mean: Floats, C: Floats, W: Floats, y: Floats, whitened: Floats, rows: int) -> float:
    """Condition a Gaussian on its first rows being `y`, in place. Returns the log-likelihood."""
    outputs, log_likelihood = y.size, 0.0
    for i in range(outputs):
        whitened[i] = y[i] - mean[i]
        for j in range(rows if math.isnan(y[i]) else 0):
            C[i, j] = C[j, i] = 0.0
    cholesky(C, W, outputs)
    whiten(W, whitened, outputs)
    for k in range(outputs):
        if W[k, k] != 0.0:
            log_likelihood -= math.log(W[k, k]) + 0.5 * (whitened[k] ** 2 + LOG_TWO_PI)
        for i in range(outputs, rows):
            mean[i] += W[k, i] * whitened[k]
    add_square(C, -1.0, W, outputs, rows)
    return log_likelihood


@kernel
def expect(belief: Belief, cloud: Cloud, y: Floats, R: Floats, residual: Floats, S: Floats) -> None:
    """Add the sensors' noise to the cloud's moments, and keep those as the prior."""
    outputs, C = y.size, cloud.C
    for i in range(outputs):
        residual[i] = y[i] - cloud.mean[i]
        C[i, i] += R[i]
        for j in range(i, outputs):
            S[i, j] = S[j, i] = C[i, j]
    for i in range(belief.mean.size):
        belief.mean[i] = cloud.mean[outputs + i]
        for j in range(i, belief.mean.size):
            belief.covariance[i, j] = C[outputs + i, outputs + j]


@kernel
def adopt(belief: Belief, cloud: Cloud, outputs: int, free: Floats, learning: float) -> None:
    """Move `belief` to the cloud's moments; the parameters only by the share `learning`."""
    mean, P = belief.mean, belief.covariance
    for i in range(mean.size):
        held = 1.0 - learning * free[i] if i < free.size else 0.0
        mean[i] += (1.0 - held) * (cloud.mean[outputs + i] - mean[i])
        for j in range(i, mean.size):
            kept = held * (1.0 - learning * free[j]) if j < free.size else 0.0
            P[i, j] = P[j, i] = kept * P[i, j] + (1.0 - kept) * cloud.C[outputs + i, outputs + j]


@inline
def finish(belief: Belief, inputs: Floats, track: Track, t: int) -> bool:
    """Record sample `t`. Returns whether the numbers are still finite."""
    for i in range(inputs.size):
        belief.last_inputs[i] = inputs[i]
    belief.counts[SAMPLES] += 1
    finite = math.isfinite(track.log_likelihood[t])
    for i in range(belief.mean.size):
        track.mean[t, i], track.variance[t, i] = belief.mean[i], abs(belief.covariance[i, i])
        finite &= math.isfinite(belief.mean[i]) & math.isfinite(belief.covariance[i, i])
    return finite

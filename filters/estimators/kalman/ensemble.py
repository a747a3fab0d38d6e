"""The ensemble Kalman filter, and the ensemble Gaussian mixture filter (Olivier 2017, 3.4.3).

The members are kept standardised, so they hold only the posterior's shape; `belief` holds its mean
and covariance. Each noise is drawn for the shape, but added to the covariance exactly. That avoids
the chance correlations that would otherwise shrink the parameters' variance, sample by sample.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.engine import Peak, Problem
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.kalman import steps
from structwatch.filters.estimators.kalman.mixture_fit import (
    MixtureFit,
    draw_conditioned,
    fit_mixture,
    start_fit,
)
from structwatch.filters.estimators.kalman.sigma_points import Rule, weighted
from structwatch.filters.estimators.kalman.steps import OUTPUTS, Cloud, CloudEngine, Process
from structwatch.filters.estimators.peaks import clusters
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.random import fill_normal, normal, random_state
from structwatch.filters.lowlevel.simd import (
    LANES,
    aligned_zeros,
    load,
    padded,
    splat,
    store,
    total,
)

_NEGLIGIBLE = 1e-13
# The number of members is rounded up to a multiple of this. Checkpoints depend on it, so it is not
# `LANES`.
_MEMBERS_STEP = 4


class Members(NamedTuple):
    standard: Floats
    """[rows of the cloud, padded members]. Those of the joint vector are the rule's points."""
    random: Ints
    fit: MixtureFit


class Ensemble(CloudEngine):
    """With one component, or whenever one fits the members as well as several, it is the EnKF."""

    def __init__(self, problem: Problem, members: int, seed: int, components: int = 1) -> None:
        outputs = len(problem.joint.model.output_columns)
        rows, members = outputs + problem.joint.size, members + -members % _MEMBERS_STEP
        if members <= components * rows:
            raise ValueError(f"this model needs more than {components * rows} members")
        if seed < 0:
            raise ValueError("seed must be 0 or more")
        standard = aligned_zeros(rows, padded(members))
        rule = weighted(standard[outputs:, :members], np.full(members, 1 / members))
        super().__init__(problem, rule._replace(points=standard[outputs:]))
        fit = MixtureFit.create(components, outputs, rows, members)
        self._members = Members(standard, random_state(seed), fit)
        self._unpadded = standard[outputs:, :members]
        self.reseed()

    def advance(self, signals: Signals, track: Track) -> int:
        return self.run(_advance, signals, track, self._members)

    def reseed(self) -> None:
        self._redraw(0)

    def reseed_states(self) -> None:
        self._redraw(len(self.free))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"members": self._unpadded, "random": self._members.random}

    def peaks(self) -> list[Peak]:
        count = len(self.free)
        if len(self._members.fit.responsibilities) == 1 or not count:
            return []
        P, U = np.zeros((2, padded(count), padded(count)))
        P[:count, :count] = self.belief.covariance[:count, :count]
        cholesky(P, U, count)
        points = self.belief.mean[:count] + self.rule.points[:count].T @ U[:count, :count]
        return clusters(points, self.rule.weights, np.zeros((count, count)), self.joint.prior()[1])

    def _redraw(self, first: int) -> None:
        self.rule.points[first:] = 0.0
        _standardise(
            self.rule.points, self.rule.points, self._members.fit.members, self._members.random
        )


@kernel
def _dot(A: Floats, i: int, k: int) -> float:
    """The sum of the products of two rows."""
    sums = splat(0.0)
    for p in range(0, A.shape[1], LANES):
        sums += load(A, i, p) * load(A, k, p)
    product: float = total(sums)
    return product


@kernel
def _subtract(points: Floats, i: int, value: float, out: Floats, members: int) -> None:
    """Subtract `value` from row i. Its padding is left at zero, and so out of every sum."""
    for p in range(0, out.shape[1], LANES):
        store(out, i, p, load(points, i, p) - value)
    for p in range(members, out.shape[1]):
        out[i, p] = 0.0


@kernel
def _standardise(points: Floats, out: Floats, members: int, random: Ints) -> None:
    """Gram-Schmidt, which undoes `place`. A row that the earlier ones determine is drawn anew."""
    for i in range(len(out)):
        _subtract(points, i, points[i, 0], out, members)
        while True:
            before, sums = _dot(out, i, i), splat(0.0)
            for p in range(0, members, LANES):
                sums += load(out, i, p)
            _subtract(out, i, total(sums) / members, out, members)
            for k in range(i):
                overlap = _dot(out, i, k) / members
                for p in range(0, members, LANES):
                    store(out, i, p, load(out, i, p) - overlap * load(out, k, p))
            squares = _dot(out, i, i)
            if squares > _NEGLIGIBLE * before:
                break
            fill_normal(random, out[i, :members])
        for p in range(0, members, LANES):
            store(out, i, p, load(out, i, p) * math.sqrt(members / squares))


@kernel
def _mixture_update(
    rule: Rule, cloud: Cloud, members: Members, y: Floats, whitened: Floats
) -> float:
    """Replace the Kalman update by the mixture's. Returns what that adds to the log-likelihood.

    The standardised outputs are known to equal `whitened`, and the other standardised rows are the
    distance from the Kalman update's mean, along the factor of its covariance.
    """
    m, n, gaussian = y.size, len(rule.points), 0.0
    for i in range(m):
        members.fit.known[i] = math.nan if math.isnan(y[i]) else whitened[i]
        if not math.isnan(y[i]):
            gaussian -= (whitened[i] ** 2 + LOG_TWO_PI) / 2
    log_likelihood = draw_conditioned(members.fit, members.random, rule.points)
    for i in range(n):
        for j in range(i, n):
            cloud.P[i, j] = cloud.C[m + i, m + j]
    cholesky(cloud.P, cloud.U, n)
    steps.place(cloud.mean[m : m + n], cloud.U, rule.points, cloud.points, m)
    steps.moments(rule, cloud, m, m + n)
    return log_likelihood - gaussian


@kernel
def _advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    process: Process,
    rule: Rule,
    batch: Batch,
    cloud: Cloud,
    signals: Signals,
    track: Track,
    members: Members,
) -> int:
    n, m, random = belief.mean.size, len(batch.outputs), members.random
    points, P, U, fit = cloud.points, cloud.P, cloud.U, members.fit
    for t in range(len(signals.inputs)):
        inputs, y, learning = signals.inputs[t], signals.outputs[t], signals.learning[t]
        if belief.counts[SAMPLES]:
            steps.factor_belief(belief, P, U)
            steps.place(belief.mean, U, rule.points, points, m)
            steps.to_batch(points, batch)
            move(propagate, batch, belief.last_inputs, inputs, process.dt, process.substeps)
            steps.from_batch(batch.states, points, m + process.free.size)
            steps.factor_noise(process, signals.load_variance[t], learning, P, U)
            steps.moments(rule, cloud, m, m + n)
            steps.predict(belief, cloud, m)
            for i in range(n):
                fill_normal(random, rule.points[i, : fit.members])
            steps.scatter(U, rule.points, points, m, n)
            _standardise(points[m:], rule.points, fit.members, random)
        steps.factor_belief(belief, P, U)
        steps.place(belief.mean, U, rule.points, points, m)
        steps.to_batch(points, batch)
        measure(observe, batch, inputs)
        steps.from_batch(batch.outputs, points, OUTPUTS)
        steps.moments(rule, cloud, OUTPUTS, m + n)
        R, whitened = signals.output_variance[t], track.whitened[t]
        steps.expect(belief, cloud, y, R, track.innovation[t], track.innovation_covariance[t])
        track.log_likelihood[t] = steps.condition(cloud.mean, cloud.C, cloud.W, y, whitened, m + n)
        for i in range(m):
            std = math.sqrt(R[i])
            for p in range(fit.members):
                points[i, p] = 0.0 if math.isnan(y[i]) else points[i, p] + std * normal(random)
        # Taking out of each member what its outputs explain is the update by perturbed outputs.
        _standardise(points, members.standard, fit.members, random)
        if len(fit.responsibilities) > 1 and start_fit(members.standard, m, fit):
            if fit_mixture(members.standard, fit):
                track.log_likelihood[t] += _mixture_update(rule, cloud, members, y, whitened)
            else:  # the best fit is one Gaussian, so the members are drawn from that
                for i in range(n):
                    fill_normal(random, rule.points[i, : fit.members])
            _standardise(rule.points, rule.points, fit.members, random)
        steps.adopt(belief, cloud, m, process.free, learning)
        if not steps.finish(belief, inputs, track, t):
            return t
    return len(signals.inputs)

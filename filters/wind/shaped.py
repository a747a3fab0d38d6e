"""The unscented filter whose points do not grow with the shaping filter (Olivier 2017, 6.3.3).

The joint vector is split into `a`, which ends with the two gusts that push the structure during a
step, and `b`, the older gusts. Points lie only along `a`, and each carries the mean of `b` given
its `a`. What is left of the covariance of `b` goes through the recursion exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Batch, call_with_model, measure, move
from structwatch.filters.estimators.linalg import add_square, cholesky
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.estimators.unscented import Unscented
from structwatch.filters.estimators.unscented_kernels import (
    Scratch,
    Settings,
    _predict,
    correct,
    innovate,
    transformed_moments,
)
from structwatch.filters.jit import kernel
from structwatch.filters.lanes import aligned_zeros, padded
from structwatch.filters.wind.model import Windswept


@dataclass(frozen=True)
class Shaped:
    """The UKF for a `Windswept` model, at a cost that grows far more slowly with its order."""

    def build(self, problem: Problem) -> Engine:
        model = problem.joint.model
        if not isinstance(model, Windswept):
            raise ValueError("this estimator needs a model with a wind")
        return ShapedEngine(problem, model.shaping.recursion)


class Older(NamedTuple):
    """The part `b` of the joint vector."""

    first: int
    recursion: Floats
    """[floors, b]: its share in the newest gusts."""
    rest: Floats
    """[n, n]: in the rows of `b`, the upper triangle of its covariance given `a`."""


class ShapedEngine(Unscented):
    def __init__(self, problem: Problem, recursion: Floats) -> None:
        super().__init__(problem)
        of_older = recursion[:, 2 * len(recursion) :].copy()
        first = self.joint.size - of_older.shape[1]
        points = 2 * padded(first + 1)
        self.batch = self.joint.batch(points)
        self._older = Older(first, of_older, np.zeros_like(self.scratch.P))
        self._moving = self.scratch._replace(spread=aligned_zeros(len(self.scratch.means), points))

    def advance(self, signals: Signals, track: Track) -> int:
        settings = self.settings._replace(substeps=self.substeps)
        room = self.batch, self._moving, self.scratch, self._older
        completed: int = call_with_model(
            _advance, self.joint.model, self.belief, settings, *room, signals, track
        )
        if completed < len(signals.learning):
            # A NaN in the padding would outlive the restart.
            for array in (*self.scratch, self._moving.spread, self._older.rest):
                array.fill(0.0)
        return completed

    def trial_recipe(self) -> Shaped:
        return Shaped()


@kernel
def draw_points(
    belief: Belief, reach: float, batch: Batch, P: Floats, U: Floats, first: int
) -> None:
    mean, parameters, width = belief.mean, batch.estimated.size, batch.states.shape[1] // 2
    if not cholesky(P, U, first):
        belief.counts[REPAIRS] += 1
        for i in range(first):
            for j in range(i, mean.size):
                P[i, j] = 0.0
                for k in range(i + 1):
                    P[i, j] += U[k, i] * U[k, j]
    for i in range(mean.size):
        points = batch.values if i < parameters else batch.states
        row = batch.estimated[i] if i < parameters else i - parameters
        logarithmic = i < parameters and batch.logarithmic[i]
        centre = math.exp(mean[i]) if logarithmic else mean[i]
        for j in range(width):
            offset = reach * U[j, i] if j <= i else 0.0
            if logarithmic and offset:
                factor = math.exp(offset)
                points[row, j], points[row, width + j] = centre * factor, centre / factor
            else:
                points[row, j], points[row, width + j] = centre + offset, centre - offset


@kernel
def _condition(older: Older, P: Floats, U: Floats, n: int) -> None:
    for i in range(older.first, n):
        for j in range(i, n):
            older.rest[i, j] = P[i, j]
    add_square(older.rest, -1.0, U, older.first, n)


@kernel
def _carry(older: Older, P: Floats) -> None:
    """Add `G rest G^T`, where `G` is the recursion above a shift by one lag (Eq. 6.26)."""
    A, C, first = older.recursion, older.rest, older.first
    floors, count = A.shape
    newest, shifted = first - 2 * floors, first + floors
    for f in range(floors):
        for j in range(count):
            covariance = 0.0
            for i in range(count):
                covariance += A[f, i] * C[first + min(i, j), first + max(i, j)]
            if j < count - floors:
                P[newest + f, shifted + j] += covariance
            for other in range(f, floors):
                P[newest + f, newest + other] += covariance * A[other, j]
    for i in range(count - floors):
        for j in range(i, count - floors):
            P[shifted + i, shifted + j] += C[first + i, first + j]


@kernel
def _advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    settings: Settings,
    batch: Batch,
    moving: Scratch,
    scratch: Scratch,
    older: Older,
    signals: Signals,
    track: Track,
) -> int:
    mean, n, P, U = belief.mean, belief.mean.size, scratch.P, scratch.U
    for i in range(n):
        for j in range(n):
            P[i, j] = belief.covariance[i, j]
    for t in range(len(signals.learning)):
        inputs, learning = signals.inputs[t], signals.learning[t]
        if belief.counts[SAMPLES]:
            draw_points(belief, settings.reach, batch, P, U, older.first)
            _condition(older, P, U, n)
            move(propagate, batch, inputs, inputs, settings.dt, settings.substeps)
            transformed_moments(batch.states, older.first, settings, moving.means, moving.spread)
            _predict(mean, settings, moving, signals.load_variance[t], learning)
            _carry(older, P)
        draw_points(belief, settings.reach, batch, P, U, older.first)
        measure(observe, batch, inputs)
        transformed_moments(batch.outputs, older.first, settings, scratch.means, scratch.spread)
        innovate(n, scratch, signals, track, t)
        correct(mean, P, scratch.cross, track.whitened[t], settings.free, learning)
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
    return len(signals.learning)

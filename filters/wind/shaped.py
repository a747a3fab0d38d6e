"""The unscented filter whose points do not grow with the shaping filter (Olivier 2017, 6.3.3).

The joint vector is split into `a`, which ends with the two gusts that push the structure during a
step, and `b`, the older gusts. Points lie only along `a`, and each carries the mean of `b` given
its `a`. What is left of the covariance of `b` goes through the recursion exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import Batch, call_with_model, measure, move
from structwatch.filters.estimators.kalman.unscented import Unscented
from structwatch.filters.estimators.kalman.unscented_kernels import (
    Scratch,
    UnscentedSettings,
    draw_points,
    load_belief,
    predict,
    store_belief,
    update,
)
from structwatch.filters.estimators.signals import REPAIRS, SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel.linalg import add_square


@dataclass(frozen=True)
class Shaped:
    """The UKF for a `Windswept` model, at a cost that grows far more slowly with its order."""

    def build(self, problem: Problem) -> Engine:
        model = problem.joint.model.stated_wind()
        if model is None:
            raise ValueError("this estimator needs a model with a wind")
        return ShapedEngine(problem, model.shaping.recursion)


class OlderGusts(NamedTuple):
    """The part `b` of the joint vector."""

    first: int
    recursion: Floats
    """[floors, b]: its coefficients in the newest gusts."""
    rest: Floats
    """[n, n]: in the rows of `b`, the upper triangle of its covariance given `a`."""


class ShapedEngine(Unscented):
    def __init__(self, problem: Problem, recursion: Floats) -> None:
        of_older = recursion[:, 2 * len(recursion) :].copy()
        first = problem.joint.size - of_older.shape[1]
        super().__init__(problem, first)
        self._older = OlderGusts(first, of_older, np.zeros_like(self.scratch.P))

    def advance(self, signals: Signals, track: Track) -> int:
        settings = self.settings._replace(substeps=self.substeps)
        arrays = self.batch, self.scratch, self._older
        completed: int = call_with_model(
            _advance, self.joint.model, self.belief, settings, *arrays, signals, track
        )
        if completed < len(signals.learning):
            # A NaN in the padding would outlive the restart.
            for array in (*self.scratch, self._older.rest):
                array.fill(0.0)
        return completed

    def trial_recipe(self) -> Shaped:
        return Shaped()


@kernel
def _condition(older: OlderGusts, P: Floats, U: Floats, n: int) -> None:
    for i in range(older.first, n):
        for j in range(i, n):
            older.rest[i, j] = P[i, j]
    add_square(older.rest, -1.0, U, older.first, n)


@kernel
def _carry(older: OlderGusts, P: Floats) -> None:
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
    settings: UnscentedSettings,
    batch: Batch,
    scratch: Scratch,
    older: OlderGusts,
    signals: Signals,
    track: Track,
) -> int:
    load_belief(belief, scratch)
    counts, reach = belief.counts, settings.reach
    for t in range(len(signals.learning)):
        inputs = signals.inputs[t]
        if counts[SAMPLES]:
            counts[REPAIRS] += not draw_points(scratch, older.first, reach, batch)
            _condition(older, scratch.P, scratch.U, belief.mean.size)
            move(propagate, batch, inputs, inputs, settings.dt, settings.substeps)
            predict(batch.states, settings, scratch, signals.load_variance[t], signals.learning[t])
            _carry(older, scratch.P)
        counts[REPAIRS] += not draw_points(scratch, older.first, reach, batch)
        measure(observe, batch, inputs)
        counts[SAMPLES] += 1
        if not update(batch.outputs, settings, scratch, signals, track, t):
            return t
    store_belief(belief, scratch)
    return len(signals.learning)

"""Extended Kalman filters over the states alone, one for each of many sets of parameters.

The last axis of every array runs over the filters, in whole lanes. Slopes are forward differences:
block 0 of a batch holds the means, and block j + 1 the same with state j perturbed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.simd import LANES, load, store

_RELATIVE_STEP = 1e-5
# A linear model's gains are frozen once no innovation variance has changed by this share for this
# many samples.
_STEADY_SHARE, _STEADY_SAMPLES = 1e-5, 20


class ExtendedFilters(NamedTuple):
    x: Floats
    P: Floats
    """Matrices are flattened by rows."""
    Q: Floats
    R: Floats
    F: Floats
    FP: Floats
    H: Floats
    PH: Floats
    """[output * state]: the gain times `S`."""
    S: Floats
    log_S: Floats
    steps: Floats
    correction: Floats
    log_likelihood: Floats
    """[1, filter], without its constant."""


class FilterHistory(NamedTuple):
    """What the filters did at each sample. It is filled only if it has rows."""

    innovations: Floats
    variances: Floats
    """Both [time * output, filter]. Each innovation is conditional on the outputs before it."""
    path: Floats
    """[time, state], of the first filter."""


@inline
def _place(f: ExtendedFilters, states: Floats) -> None:
    n, count = f.x.shape
    for i in range(n):
        for start in range(0, states.shape[1], count):
            for p in range(0, count, LANES):
                store(states, i, start + p, load(f.x, i, p))
        if states.shape[1] > count:
            for p in range(count):
                size = abs(f.x[i, p]) + math.sqrt(abs(f.P[i * n + i, p]))
                f.steps[i, p] = _RELATIVE_STEP * size + 1e-100
                states[i, (i + 1) * count + p] += f.steps[i, p]


@inline
def _slopes(f: ExtendedFilters, results: Floats, out: Floats) -> None:
    n, count = f.x.shape
    for j in range(n):
        for p in range(0, count, LANES):
            scale = 1.0 / load(f.steps, j, p)
            for i in range(results.shape[0]):
                change = load(results, i, (j + 1) * count + p) - load(results, i, p)
                store(out, i * n + j, p, change * scale)


@inline
def _predict_covariance(f: ExtendedFilters) -> None:
    """P = F P F' + Q."""
    n, count = f.x.shape
    for p in range(0, count, LANES):
        for i in range(n):
            for j in range(n):
                total = load(f.F, i * n, p) * load(f.P, j, p)
                for k in range(1, n):
                    total += load(f.F, i * n + k, p) * load(f.P, k * n + j, p)
                store(f.FP, i * n + j, p, total)
        for i in range(n):
            for j in range(i + 1):
                total = load(f.Q, i * n + j, p)
                for k in range(n):
                    total += load(f.FP, i * n + k, p) * load(f.F, j * n + k, p)
                store(f.P, i * n + j, p, total)
                store(f.P, j * n + i, p, total)


@inline
def _update_covariance(f: ExtendedFilters, o: int) -> bool:
    """S = H P H' + R and P -= P H' H P / S, for output `o`. Returns whether any S has moved."""
    n, count = f.x.shape
    moved = False
    for p in range(0, count, LANES):
        S = load(f.R, o, p)
        for i in range(n):
            total = load(f.P, i * n, p) * load(f.H, o * n, p)
            for k in range(1, n):
                total += load(f.P, i * n + k, p) * load(f.H, o * n + k, p)
            store(f.PH, o * n + i, p, total)
            S += load(f.H, o * n + i, p) * total
        for i in range(n):
            gain = load(f.PH, o * n + i, p) / S
            for j in range(n):
                store(f.P, i * n + j, p, load(f.P, i * n + j, p) - gain * load(f.PH, o * n + j, p))
        store(f.S, o, p, S)
    for p in range(count):
        log_S = math.log(f.S[o, p])
        moved |= abs(log_S - f.log_S[o, p]) > _STEADY_SHARE
        f.log_S[o, p] = log_S
    return moved


@inline
def _update_mean(
    f: ExtendedFilters, o: int, y: float, predicted: Floats, kept: FilterHistory, row: int
) -> None:
    n, count = f.x.shape
    for p in range(0, count, LANES):
        e = y - load(predicted, o, p)
        for i in range(n):
            e -= load(f.H, o * n + i, p) * load(f.correction, i, p)
        weighted = e / load(f.S, o, p)
        for i in range(n):
            store(
                f.correction, i, p, load(f.correction, i, p) + weighted * load(f.PH, o * n + i, p)
            )
        cost = 0.5 * (e * weighted + load(f.log_S, o, p))
        store(f.log_likelihood, 0, p, load(f.log_likelihood, 0, p) - cost)
        if kept.path.shape[0]:
            store(kept.innovations, row, p, e)
            store(kept.variances, row, p, load(f.S, o, p))


@kernel
def run_filters(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    f: ExtendedFilters,
    means: Batch,
    perturbed: Batch,
    inputs: Floats,
    outputs: Floats,
    dt: float,
    substeps: int,
    linear: bool,
    kept: FilterHistory,
) -> None:
    (n, count), m = f.x.shape, outputs.shape[1]
    unchanged = 0
    for t in range(outputs.shape[0]):
        for o in range(m):
            if t and math.isnan(outputs[t, o]) != math.isnan(outputs[t - 1, o]):
                unchanged = 0
        steady = linear and unchanged >= _STEADY_SAMPLES
        batch = means if steady else perturbed
        if t:
            _place(f, batch.states)
            move(propagate, batch, inputs[t - 1], inputs[t], dt, substeps)
            for i in range(n):
                for p in range(0, count, LANES):
                    store(f.x, i, p, load(batch.states, i, p))
            if not steady:
                _slopes(f, batch.states, f.F)
                _predict_covariance(f)
        _place(f, batch.states)
        measure(observe, batch, inputs[t])
        if not steady:
            _slopes(f, batch.outputs, f.H)
        moved, measured = False, False
        for o in range(m):
            if not math.isnan(outputs[t, o]):
                measured = True
                if not steady:
                    moved |= _update_covariance(f, o)
                _update_mean(f, o, outputs[t, o], batch.outputs, kept, t * m + o)
        unchanged = unchanged + 1 if measured and not moved else 0
        for i in range(n):
            for p in range(count):
                f.x[i, p] += f.correction[i, p]
                f.correction[i, p] = 0.0
            if kept.path.shape[0]:
                kept.path[t, i] = f.x[i, 0]

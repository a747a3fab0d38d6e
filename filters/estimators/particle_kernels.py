"""The loop over samples that all particle filters share.

Each particle carries a Gaussian over the variables that it does not sample, which come first in
`Plan.order`. The filters differ in which those are, and in how a particle is weighed:

- `MARGINAL`: by the likelihood with its Gaussian integrated out (Olivier 2017, Alg. 2 and 2.4).
- `STORVIK`: by the likelihood at a draw from its Gaussian (Alg. 3). Drawing the parameters given
  the new states, as here, gives both the same joint law as drawing them first.
- `BOOTSTRAP`: it has no Gaussian.
- `EKF_PROPOSAL`: it has none either, but sees the sample before it is drawn (Ching, Beck and
  Porter 2006, Eq. 10).
"""

import math
from collections.abc import Callable

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp, log
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.linalg import cholesky
from structwatch.filters.estimators.particle_cloud import (
    LOG_WEIGHT,
    WEIGHT,
    Cloud,
    innovate,
    normalise,
    resample,
    summarise,
)
from structwatch.filters.estimators.particle_gaussians import (
    Slopes,
    at,
    condition,
    copy_rows,
    draw,
    extend,
    place,
)
from structwatch.filters.estimators.particle_plan import (
    BOOTSTRAP,
    EKF_PROPOSAL,
    MARGINAL,
    STORVIK,
    Block,
    Common,
    Plan,
)
from structwatch.filters.estimators.random import normal
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals, Track
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lanes import LANES, load, splat, store

_LOG_TWO_PI = math.log(2 * math.pi)
_ESCAPED = 1e150


@inline
def _prepare(plan: Plan, common: Common, load_variance: Floats, learning: float) -> float:
    """Returns how firmly the most firmly held of the sampled parameters is held."""
    firmest = 0.0
    for i in range(plan.order.size):
        for j in range(i, plan.order.size):
            common.Q[i, j] = plan.process_covariance[i, j]
            for k in range(load_variance.size):
                common.Q[i, j] += plan.loads[i, k] * plan.loads[j, k] * load_variance[k]
        if plan.order[i] < plan.free.size:
            share = learning * plan.free[plan.order[i]]
            common.Q[i, i] += share * plan.drift_variance[plan.order[i]]
            (common.held if i < plan.marginalised else common.stuck)[i] = 1.0 - share
            firmest = max(firmest, common.stuck[i])
    if plan.method == BOOTSTRAP:
        cholesky(common.Q, common.Q_root, plan.order.size)
    return firmest


@inline
def _predict(plan: Plan, block: Block, common: Common, random: Ints) -> None:
    """The moved states, which `extend` has appended, replace the old ones. Noise is added."""
    n, m, P, parameters = plan.order.size, block.m, block.P, plan.free.size
    for i in range(n):
        if plan.order[i] >= parameters:
            copy_rows(m, n + plan.order[i] - parameters, m, i, 1)
    for i in range(n):
        if plan.method == BOOTSTRAP:
            for p in range(m.shape[1] if common.Q_root[i, i] else 0):
                block.pivot[0, p] = normal(random)
            for j in range(i, n):
                for p in range(0, m.shape[1] if common.Q_root[i, j] else 0, LANES):
                    store(m, j, p, load(m, j, p) + common.Q_root[i, j] * load(block.pivot, 0, p))
            continue
        a = i if plan.order[i] < parameters else n + plan.order[i] - parameters
        for j in range(i + 1):
            b = j if plan.order[j] < parameters else n + plan.order[j] - parameters
            known = plan.marginalised <= a < n or plan.marginalised <= b < n
            for p in range(0, m.shape[1], LANES):
                moved = splat(0.0) if known else load(block.other_P, at(a, b), p)
                store(P, at(i, j), p, moved + common.Q[j, i])
    if plan.method >= MARGINAL:
        draw(m, P, plan.marginalised, n, block.pivot, common.held, random)


@inline
def _set_noise(plan: Plan, block: Block, cloud: Cloud, start: int, variance: Floats) -> None:
    width = block.R.shape[1]
    for i in range(variance.size):
        row = plan.order.size + i
        for p in range(width if plan.noise_step else 0):
            cloud.members[row, start + p] += plan.noise_step * normal(cloud.random)
        for p in range(0, width, LANES):
            ratio = exp(2.0 * load(cloud.members, row, start + p)) if plan.noise_step else splat(1)
            store(block.R, i, p, variance[i] * ratio)


@inline
def _update(active: int, block: Block, held: Floats, y: Floats, weighing: bool) -> None:
    """Condition on the outputs, which `extend` has appended after the active variables."""
    m, P, pivot = block.m, block.P, block.pivot
    for i in range(y.size - 1, -1, -1):
        if math.isnan(y[i]):
            continue
        for p in range(m.shape[1]):
            pivot[0, p] = 1.0 / math.sqrt(P[at(active + i, active + i), p])
        for p in range(0, m.shape[1], LANES):
            whitened = (y[i] - load(m, active + i, p)) * load(pivot, 0, p)
            store(pivot, 1, p, whitened)
            if weighing:
                score = log(load(pivot, 0, p)) - 0.5 * (whitened * whitened + _LOG_TWO_PI)
                store(block.score, 0, p, load(block.score, 0, p) + score)
        condition(m, P, active + i, pivot, held)


@kernel
def _weigh(predicted: Floats, R: Floats, y: Floats, sign: float, score: Floats) -> None:
    for i in range(y.size):
        for p in range(0, 0 if math.isnan(y[i]) else score.shape[1], LANES):
            error, variance = y[i] - load(predicted, i, p), load(R, i, p)
            cost = error * error / variance + log(variance) + _LOG_TWO_PI
            store(score, 0, p, load(score, 0, p) - 0.5 * sign * cost)


@inline
def _unweigh_linearised(n: int, block: Block, J: Floats, y: Floats) -> None:
    """The prior over the proposal is the linearised evidence over the linearised likelihood."""
    predicted = block.other_m[n:]
    for i in range(y.size):
        for p in range(0, predicted.shape[1], LANES):
            value = load(predicted, i, p)
            for a in range(n):
                value += load(J, i * n + a, p) * (load(block.m, a, p) - load(block.other_m, a, p))
            store(predicted, i, p, value)
    _weigh(predicted, block.R, y, -1.0, block.score)


@inline
def _fetch(rows: Floats, first: int, start: int, out: Floats, count: int) -> None:
    for i in range(count):
        for p in range(0, out.shape[1], LANES):
            store(out, i, p, load(rows, first + i, start + p))


@inline
def _put(source: Floats, row: int, out: Floats, out_row: int, start: int, sizes: Floats) -> None:
    for p in range(0, source.shape[1], LANES):
        value = load(source, row, p)
        store(out, out_row, start + p, value)
        store(sizes, 0, p, load(sizes, 0, p) + value * value)


@inline
def _settle(cloud: Cloud, start: int, score: Floats, sizes: Floats) -> None:
    """Take the scores into the weights. A particle whose numbers broke dies, and no other."""
    for p in range(score.shape[1]):
        if sizes[0, p] - score[0, p] < _ESCAPED:
            cloud.weights[LOG_WEIGHT, start + p] += score[0, p]
        else:
            cloud.weights[WEIGHT, start + p], cloud.weights[LOG_WEIGHT, start + p] = 0.0, -math.inf
            for rows in (cloud.members, cloud.forecasts):
                for i in range(rows.shape[0]):
                    rows[i, start + p] = 0.0
        score[0, p] = sizes[0, p] = 0.0


@inline
def _forecast(cloud: Cloud, start: int, active: int, block: Block) -> None:
    """Add the noise to the outputs, which `extend` has appended, and keep their moments."""
    outputs = block.R.shape[0]
    for i in range(outputs):
        own = at(active + i, active)
        for p in range(0, block.R.shape[1], LANES):
            store(block.P, own + i, p, load(block.P, own + i, p) + load(block.R, i, p))
        _put(block.m, active + i, cloud.forecasts, i, start, block.sizes)
        for j in range(i + 1):
            _put(block.P, own + j, cloud.forecasts, outputs + at(i, j), start, block.sizes)


@kernel
def advance(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    plan: Plan,
    cloud: Cloud,
    block: Block,
    common: Common,
    slopes: Slopes,
    centres: Batch,
    stencils: Batch,
    signals: Signals,
    track: Track,
) -> int:
    """`centres` has a point for each particle of a block, and `stencils` all those of `place`."""
    n, q, outputs, method = plan.order.size, plan.marginalised, block.R.shape[0], plan.method
    order, pairs, steps = plan.order, plan.pairs, slopes.steps
    m, P, other_m, other_P = block.m, block.P, block.other_m, block.other_P
    active, moving = (n, centres) if method == EKF_PROPOSAL else (q, stencils)
    for t in range(signals.inputs.shape[0]):
        inputs, y = signals.inputs[t], signals.outputs[t]
        firmest = _prepare(plan, common, signals.load_variance[t], signals.learning[t])
        resample(cloud, plan.fewest, plan.roughening * (1.0 - firmest), common.stuck)
        for start in range(0, cloud.members.shape[1], m.shape[1]):
            _fetch(cloud.members, 0, start, m, n)
            _fetch(cloud.members, n + outputs, start, other_P, at(q, 0))
            if belief.counts[SAMPLES]:
                place(moving, order, m, other_P, q, pairs, steps)
                move(propagate, moving, belief.last_inputs, inputs, plan.dt, plan.substeps)
                if q:
                    extend(moving.states, m, other_P, n, q, pairs, slopes)
                else:
                    copy_rows(moving.states, 0, m, n, moving.states.shape[0])
                _predict(plan, block, common, cloud.random)
            else:
                P[:] = 0.0
                copy_rows(other_P, 0, P, 0, at(q, 0))

            _set_noise(plan, block, cloud, start, signals.output_variance[t])
            place(stencils, order, m, P, active, pairs, steps)
            measure(observe, stencils, inputs)
            copy_rows(m, 0, other_m, 0, n)
            extend(stencils.outputs, m, P, active, active, pairs, slopes)
            _forecast(cloud, start, active, block)
            if method == STORVIK:
                copy_rows(P, 0, other_P, 0, at(q, 0))
                draw(other_m, other_P, 0, q, block.pivot, common.zeros, cloud.random)
            copy_rows(m, active, other_m, n, outputs)
            if method != BOOTSTRAP:
                _update(active, block, common.held, y, method != STORVIK)
            copy_rows(other_m, active, m, active, n - active)  # the outputs lay over these
            if method == EKF_PROPOSAL:
                draw(m, P, 0, n, block.pivot, common.zeros, cloud.random)
                _unweigh_linearised(n, block, slopes.J, y)
            if method in (EKF_PROPOSAL, STORVIK):
                place(centres, order, other_m if method == STORVIK else m, P, 0, pairs, steps)
                measure(observe, centres, inputs)
            if method != MARGINAL:
                _weigh(centres.outputs, block.R, y, 1.0, block.score)

            for i in range(n):
                _put(m, i, cloud.members, i, start, block.sizes)
            for i in range(at(q, 0)):
                _put(P, i, cloud.members, n + outputs + i, start, block.sizes)
            _settle(cloud, start, block.score, block.sizes)
        innovate(cloud, common.S, common.S_root, signals, track, t)
        track.log_likelihood[t] = normalise(cloud)
        if not math.isfinite(track.log_likelihood[t]):
            return t
        if firmest == 1.0:  # uneven weights would move the mean of a held parameter
            resample(cloud, math.inf, 0.0, common.stuck)
        if not summarise(cloud, order, q, track, t):
            return t
        for i in range(inputs.size):
            belief.last_inputs[i] = inputs[i]
        belief.counts[SAMPLES] += 1
    return len(signals.inputs)

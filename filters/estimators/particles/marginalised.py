"""One sample for one block of particles that have Gaussians.

Each particle carries a Gaussian over the variables that it does not sample, which come first in
`Plan.order`. The filters differ in which those are, and in how a particle is weighed:

- `MARGINAL`: by the likelihood with its Gaussian integrated out (Olivier 2017, Alg. 2 and 2.4).
- `STORVIK`: by the likelihood at a draw from its Gaussian (Alg. 3). Drawing the parameters given
  the new states, as here, gives both the same joint law as drawing them first.
- `EKF_PROPOSAL`: it keeps none, but makes one to see the sample before it is drawn (Ching, Beck and
  Porter 2006, Eq. 10).
"""

import math
from collections.abc import Callable

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.particles.gaussians import (
    Slopes,
    at,
    condition,
    copy_rows,
    draw,
    extend,
    place,
)
from structwatch.filters.estimators.particles.plan import (
    EKF_PROPOSAL,
    MARGINAL,
    STORVIK,
    Common,
    ParticleBlock,
    Plan,
)
from structwatch.filters.estimators.particles.shared_steps import (
    apply_scores,
    put,
    set_noise,
    weigh,
)
from structwatch.filters.estimators.particles.weights import ParticleCloud
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI, log
from structwatch.filters.lowlevel.loops import by_lanes, keep_rolled
from structwatch.filters.lowlevel.simd import Lanes, load, splat, store

Workspace = tuple[ParticleBlock, Slopes, Batch, Batch]
"""A thread's arrays. One batch has a point for each particle, the other all those of `place`."""


@inline
def _predict(plan: Plan, block: ParticleBlock, common: Common, states: Floats) -> None:
    """The moved states replace the old ones, and noise is added.

    If the particles keep Gaussians, `extend` has appended the moments of the moved states.
    """
    n, m, P, parameters = plan.order.size, block.m, block.P, plan.free.size
    means = m[n:] if plan.marginalised else states
    for i in range(n):
        for p in by_lanes(0, m.shape[1] if plan.order[i] >= parameters else 0):
            store(m, i, p, load(means, plan.order[i] - parameters, p))
    for i in range(n):
        a = i if plan.order[i] < parameters else n + plan.order[i] - parameters
        for j in range(i + 1):
            b = j if plan.order[j] < parameters else n + plan.order[j] - parameters
            known = plan.marginalised <= a < n or plan.marginalised <= b < n
            for p in by_lanes(0, m.shape[1]):
                moved = splat(0.0) if known else load(block.other_P, at(a, b), p)
                store(P, at(i, j), p, moved + common.Q[j, i])
    if plan.method >= MARGINAL:
        draw(m, P, plan.marginalised, n, block.pivot, common.held, block.noise)


@inline
def _inverse_roots(variances: Floats, out: Floats) -> None:
    for p in range(out.size):
        out[p] = 1.0 / math.sqrt(variances[p])


@inline
def _update(active: int, block: ParticleBlock, held: Floats, y: Floats, weighing: bool) -> None:
    """Condition on the outputs, which `extend` has appended after the active variables."""
    m, P, pivot = block.m, block.P, block.pivot
    for i in range(y.size - 1, -1, -1):
        if math.isnan(y[i]):
            continue
        _inverse_roots(P[at(active + i, active + i)], pivot[0])
        for p in by_lanes(0, m.shape[1]):
            whitened = (y[i] - load(m, active + i, p)) * load(pivot, 0, p)
            store(pivot, 1, p, whitened)
            if weighing:
                score = log(load(pivot, 0, p)) - 0.5 * (whitened * whitened + LOG_TWO_PI)
                store(block.score, 0, p, load(block.score, 0, p) + score)
        condition(m, P, active + i, pivot, held)


@inline
def _unweigh_linearised(n: int, block: ParticleBlock, J: Floats, y: Floats, alike: bool) -> None:
    """Weigh by prior / proposal, which is the linearised evidence / linearised likelihood."""
    predicted = block.other_m[n:]
    for i in range(y.size):
        for p in by_lanes(0, predicted.shape[1]):
            value = load(predicted, i, p)
            for a in range(n):
                value += load(J, i * n + a, p) * (load(block.m, a, p) - load(block.other_m, a, p))
            store(predicted, i, p, value)
    weigh(predicted, block.R, y, -1.0, block.score, alike)


@inline
def _fetch(rows: Floats, first: int, start: int, out: Floats, count: int) -> None:
    for i in range(count):
        for p in by_lanes(0, out.shape[1]):
            store(out, i, p, load(rows, first + i, start + p))


@inline
def _forecast(cloud: ParticleCloud, start: int, active: int, block: ParticleBlock) -> Lanes:
    """Add the noise to the outputs, which `extend` has appended, and keep their moments."""
    outputs, sizes = block.R.shape[0], splat(0.0)
    for i in range(outputs):
        own = at(active + i, active)
        for p in by_lanes(0, block.R.shape[1]):
            store(block.P, own + i, p, load(block.P, own + i, p) + load(block.R, i, p))
        sizes += put(block.m, active + i, cloud.forecasts, i, start)
        for j in range(i + 1):
            sizes += put(block.P, own + j, cloud.forecasts, outputs + at(i, j), start)
    return sizes


@inline
def step_gaussians(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    plan: Plan,
    cloud: ParticleCloud,
    common: Common,
    signals: Signals,
    t: int,
    start: int,
    workspace: Workspace,
) -> None:
    """Take the block at column `start` through sample `t`, using the draws in `block.noise`."""
    keep_rolled()
    block, slopes, centres, stencils = workspace
    n, q, outputs, method = plan.order.size, plan.marginalised, block.R.shape[0], plan.method
    order, pairs, steps = plan.order, plan.pairs, slopes.steps
    m, P, other_m, other_P = block.m, block.P, block.other_m, block.other_P
    active, moving = (n, centres) if method == EKF_PROPOSAL else (q, stencils)
    inputs, y, noise = signals.inputs[t], signals.outputs[t], block.noise
    _fetch(cloud.members, 0, start, m, n)
    _fetch(cloud.members, n + outputs, start, other_P, at(q, 0))
    if belief.counts[SAMPLES]:
        place(moving, order, m, other_P, q, pairs, steps)
        move(propagate, moving, belief.last_inputs, inputs, plan.dt, plan.substeps)
        if q:
            extend(moving.states, m, other_P, n, q, pairs, slopes)
        _predict(plan, block, common, moving.states)
        noise = noise[0 if method == EKF_PROPOSAL else n - q :]
    else:
        P[:] = 0.0
        copy_rows(other_P, 0, P, 0, at(q, 0))

    set_noise(plan, block.R, cloud.members, start, signals.output_variance[t], noise)
    noise = noise[outputs if plan.noise_step else 0 :]
    place(stencils, order, m, P, active, pairs, steps)
    measure(observe, stencils, inputs)
    copy_rows(m, 0, other_m, 0, n)
    extend(stencils.outputs, m, P, active, active, pairs, slopes)
    sizes = _forecast(cloud, start, active, block)
    if method == STORVIK:
        copy_rows(P, 0, other_P, 0, at(q, 0))
        draw(other_m, other_P, 0, q, block.pivot, common.zeros, noise)
    copy_rows(m, active, other_m, n, outputs)
    _update(active, block, common.held, y, method != STORVIK)
    copy_rows(other_m, active, m, active, n - active)  # the outputs lay over these
    if method == EKF_PROPOSAL:
        draw(m, P, 0, n, block.pivot, common.zeros, noise)
        _unweigh_linearised(n, block, slopes.J, y, plan.noise_step == 0.0)
    if method in (EKF_PROPOSAL, STORVIK):
        place(centres, order, other_m if method == STORVIK else m, P, 0, pairs, steps)
        measure(observe, centres, inputs)
    if method != MARGINAL:
        weigh(centres.outputs, block.R, y, 1.0, block.score, plan.noise_step == 0.0)

    for i in range(n):
        sizes += put(m, i, cloud.members, i, start)
    for i in range(at(q, 0)):
        sizes += put(P, i, cloud.members, n + outputs + i, start)
    apply_scores(cloud, start, block.score, sizes)

"""One sample for one block of the bootstrap filter, whose particles are plain points.

Their variables are in the joint vector's order.
"""

from collections.abc import Callable

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, measure, move
from structwatch.filters.estimators.particles.gaussians import at
from structwatch.filters.estimators.particles.plan import Common, ParticleBlock, Plan
from structwatch.filters.estimators.particles.shared_steps import (
    apply_scores,
    put,
    set_noise,
    weigh,
)
from structwatch.filters.estimators.particles.weights import ParticleCloud
from structwatch.filters.estimators.signals import SAMPLES, Belief, Signals
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.elementary import exp
from structwatch.filters.lowlevel.loops import by_lanes
from structwatch.filters.lowlevel.simd import load, splat, store


@inline
def _place(members: Floats, start: int, batch: Batch, variables: int) -> None:
    parameters, width = batch.estimated.size, batch.states.shape[1]
    for i in range(parameters):
        row, logarithmic = batch.estimated[i], batch.logarithmic[i]
        for p in by_lanes(0, width):
            value = load(members, i, start + p)
            store(batch.values, row, p, exp(value) if logarithmic else value)
    for i in range(parameters, variables):
        for p in by_lanes(0, width):
            store(batch.states, i - parameters, p, load(members, i, start + p))


@inline
def _disturb(
    members: Floats, start: int, states: Floats, root: Floats, noise: Floats, count: int
) -> int:
    """Add the process noise to the `count` parameters and the states. Returns its rows used."""
    n, used = count + len(states), 0
    for i in range(n):
        if root[i, i] == 0.0:
            continue
        for j in range(i, n):
            factor = root[i, j]
            if factor:
                out, row, first = (members, j, start) if j < count else (states, j - count, 0)
                for p in by_lanes(0, states.shape[1]):
                    moved = load(out, row, first + p) + factor * load(noise, used, p)
                    store(out, row, first + p, moved)
        used += 1
    return used


@inline
def step_points(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    belief: Belief,
    plan: Plan,
    cloud: ParticleCloud,
    common: Common,
    signals: Signals,
    t: int,
    start: int,
    block: ParticleBlock,
    batch: Batch,
) -> None:
    """Take the block at column `start` through sample `t`, using the draws in `block.noise`."""
    members, inputs, parameters, used = cloud.members, signals.inputs[t], batch.estimated.size, 0
    _place(members, start, batch, plan.order.size)
    if belief.counts[SAMPLES]:
        move(propagate, batch, belief.last_inputs, inputs, plan.dt, plan.substeps)
        used = _disturb(members, start, batch.states, common.Q_root, block.noise, parameters)
        _place(members, start, batch, parameters)
    set_noise(plan, block.R, members, start, signals.output_variance[t], block.noise[used:])
    measure(observe, batch, inputs)
    weigh(batch.outputs, block.R, signals.outputs[t], 1.0, block.score, plan.noise_step == 0.0)

    sizes, outputs = splat(0.0), len(block.R)
    for i in range(parameters):
        for p in by_lanes(start, start + block.R.shape[1]):
            sizes += load(members, i, p) * load(members, i, p)
    for i in range(len(batch.states)):
        sizes += put(batch.states, i, members, parameters + i, start)
    for i in range(outputs):
        sizes += put(batch.outputs, i, cloud.forecasts, i, start)
        sizes += put(block.R, i, cloud.forecasts, outputs + at(i, i), start)
    apply_scores(cloud, start, block.score, sizes)

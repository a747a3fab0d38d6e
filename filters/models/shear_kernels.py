"""Equations of motion of the shear building, for a batch of points.

With n storeys, of which h are hysteretic, the rows are

    states       n drifts, n drift velocities, h hysteretic displacements
    parameters   n stiffnesses, n dampings, n cubic terms, drag, h times (beta, gamma, n, alpha)
    layout       n, each storey's place among the h or else -1, then (quantity, floor) for each
                 input and for each output
    constants    n reciprocal masses

Drifts serve as coordinates, and not displacements, because neighbouring floors move almost alike:
the covariance of their displacements would be close to singular.
"""

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp, log
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lanes import LANES, Lanes, at_least, at_most, copy_sign, load, splat, store

ACCELERATION, VELOCITY, DISPLACEMENT, DRIFT, FORCE = range(5)

# A true Bouc-Wen state keeps this term near 1. A far-flung sigma point must not overflow.
_LARGEST_SATURATION = 20.0


@inline
def _storey_shear(states: Floats, parameters: Floats, layout: Ints, storey: int, p: int) -> Lanes:
    n, spring = layout[0], layout[1 + storey]
    drift, velocity = load(states, storey, p), load(states, n + storey, p)
    k, c = load(parameters, storey, p), load(parameters, n + storey, p)
    shear = (k + load(parameters, 2 * n + storey, p) * drift * drift) * drift + c * velocity
    if spring >= 0:
        alpha = load(parameters, 3 * n + 4 * spring + 4, p)
        shear += k * (1.0 - alpha) * (load(states, 2 * n + spring, p) - drift)
    return shear


@inline
def _floor_accelerations(
    states: Floats,
    parameters: Floats,
    inputs: Floats,
    layout: Ints,
    constants: Floats,
    out: Floats,
    p: int,
) -> Lanes:
    """Absolute accelerations, into rows n to 2n of `out`. Returns the ground's."""
    n = layout[0]
    drag, velocity, ground = load(parameters, 3 * n, p), splat(0.0), splat(0.0)
    below = _storey_shear(states, parameters, layout, 0, p)
    for i in range(n):
        above = _storey_shear(states, parameters, layout, i + 1, p) if i + 1 < n else splat(0.0)
        velocity += load(states, n + i, p)
        store(out, n + i, p, (above - below) * constants[i] - drag * velocity)
        below = above
    for index in range(inputs.shape[0]):
        floor, value = layout[2 + n + 2 * index], load(inputs, index, p)
        if floor == 0:
            ground = value
        else:
            store(out, n + floor - 1, p, load(out, n + floor - 1, p) + value * constants[floor - 1])
    return ground


@inline
def _hysteresis_rate(r: Lanes, velocity: Lanes, parameters: Floats, row: int, p: int) -> Lanes:
    beta, gamma = load(parameters, row, p), load(parameters, row + 1, p)
    power = exp(load(parameters, row + 2, p) * log(copy_sign(r, 1.0)))
    saturation = power * (copy_sign(1.0, velocity * r) * beta + gamma)
    return velocity * (
        1.0 - at_least(at_most(saturation, _LARGEST_SATURATION), -_LARGEST_SATURATION)
    )


@kernel
def _rates(
    states: Floats, parameters: Floats, inputs: Floats, layout: Ints, constants: Floats, out: Floats
) -> None:
    n, points = layout[0], states.shape[1]
    for p in range(0, points, LANES):
        below = _floor_accelerations(states, parameters, inputs, layout, constants, out, p)
        for storey in range(n):
            above = load(out, n + storey, p)
            store(out, storey, p, load(states, n + storey, p))
            store(out, n + storey, p, above - below)
            below = above
    for storey in range(n):
        spring = layout[1 + storey]
        for p in range(0, points if spring >= 0 else 0, LANES):
            r, velocity = load(states, 2 * n + spring, p), load(states, n + storey, p)
            rate = _hysteresis_rate(r, velocity, parameters, 3 * n + 4 * spring + 1, p)
            store(out, 2 * n + spring, p, rate)


@kernel
def propagate(
    states: Floats,
    parameters: Floats,
    inputs_before: Floats,
    inputs_after: Floats,
    dt: float,
    substeps: int,
    layout: Ints,
    constants: Floats,
    work: Floats,
) -> None:
    """Classical fourth-order Runge-Kutta."""
    rows, points = states.shape
    trial, ahead = work[:rows], work[rows : 2 * rows]
    rates, inputs = work[2 * rows : 3 * rows], work[3 * rows :]
    h = dt / substeps
    nodes, weights = (0.0, 0.5, 0.5, 1.0, 0.0), (h / 6, h / 3, h / 3, h / 6)
    for step in range(substeps):
        for stage in range(4):
            share = (step + nodes[stage]) / substeps
            for i in range(inputs.shape[0]):
                for p in range(0, points, LANES):
                    before = load(inputs_before, i, p)
                    store(inputs, i, p, before + share * (load(inputs_after, i, p) - before))
            _rates(trial if stage else states, parameters, inputs, layout, constants, rates)
            so_far, updated = ahead if stage else states, ahead if stage < 3 else states
            weight, reach = weights[stage], h * nodes[stage + 1]
            for i in range(rows):
                for p in range(0, points, LANES):
                    rate = load(rates, i, p)
                    store(trial, i, p, load(states, i, p) + reach * rate)
                    store(updated, i, p, load(so_far, i, p) + weight * rate)


@kernel
def observe(
    states: Floats,
    parameters: Floats,
    inputs: Floats,
    outputs: Floats,
    layout: Ints,
    constants: Floats,
    work: Floats,
) -> None:
    n = layout[0]
    for p in range(0, states.shape[1], LANES):
        _floor_accelerations(states, parameters, inputs, layout, constants, work, p)
        for index in range(outputs.shape[0]):
            entry = 1 + n + 2 * (inputs.shape[0] + index)
            quantity, floor = layout[entry], layout[entry + 1]
            if quantity == ACCELERATION:
                reading = load(work, n + floor - 1, p)
            elif quantity == DRIFT:
                reading = load(states, floor - 1, p)
            else:
                reading = splat(0.0)
                for storey in range(floor):
                    reading += load(states, n + storey if quantity == VELOCITY else storey, p)
            store(outputs, index, p, reading)

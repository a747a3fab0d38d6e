"""Equations of motion of the shear building, for a batch of points.

With n storeys, of which h are hysteretic, the rows are

    states       n drifts, n drift velocities, h hysteretic displacements
    parameters   n stiffnesses, n dampings, n cubic terms, drag, h times (beta, gamma, n, alpha)
    layout       n, each storey's place among the h or else -1, then (quantity, floor) for each
                 input and for each output
    constants    n reciprocal masses

Drifts serve as coordinates, and not displacements, because neighbouring floors move almost alike:
the covariance of their displacements would be close to singular.

`work` is taken as one row. A lane's worth of points is integrated in one stretch of it, a record
for each storey and then for each hysteretic spring, which stays in the processor's nearest cache.
"""

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp, log
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lanes import (
    LANES,
    Lanes,
    at_least,
    at_most,
    copy_sign,
    corner,
    load,
    splat,
    store,
)

ACCELERATION, VELOCITY, DISPLACEMENT, DRIFT, FORCE = range(5)

# A state has three fields: its value at this stage, that at the step's start, and the step's sum.
_START, _SUM, _STATE = LANES, 2 * LANES, 3 * LANES
_DRIFT, _VELOCITY = 0, _STATE
_ELASTIC, _CUBIC, _DAMPING, _HYSTERETIC, _LOAD, _STOREY = range(2 * _STATE, 12 * LANES, LANES)
_BETA, _GAMMA, _EXPONENT, _YIELDING, _SPRING = range(_STATE, 8 * LANES, LANES)
_CACHED_FLOATS = 3000  # three quarters of 32 kB

# A true Bouc-Wen state keeps this term near 1. A far-flung sigma point must not overflow.
_LARGEST_SATURATION = 20.0

Stage = tuple[int, float, float]
"""Of Runge-Kutta: its number, its weight in the step, and how far ahead the next one looks."""


def work_rows(storeys: int, springs: int) -> int:
    return (storeys * _STOREY + springs * _SPRING) // LANES


@inline
def _gather(states: Floats, parameters: Floats, layout: Ints, p: int, records: Floats) -> None:
    n = layout[0]
    for i in range(n):
        storey, k, spring = corner(records, 0, i * _STOREY), load(parameters, i, p), layout[1 + i]
        hysteretic = splat(0.0)
        if spring >= 0:
            own, row = corner(records, 0, n * _STOREY + spring * _SPRING), 3 * n + 4 * spring + 1
            r, yielding = load(states, 2 * n + spring, p), k - k * load(parameters, row + 3, p)
            store(own, 0, 0, r)
            for term in range(3):
                store(own, 0, _BETA + term * LANES, load(parameters, row + term, p))
            store(own, 0, _YIELDING, yielding)
            k, hysteretic = k - yielding, yielding * r
        store(storey, 0, _DRIFT, load(states, i, p))
        store(storey, 0, _VELOCITY, load(states, n + i, p))
        store(storey, 0, _ELASTIC, k)
        store(storey, 0, _CUBIC, load(parameters, 2 * n + i, p))
        store(storey, 0, _DAMPING, load(parameters, n + i, p))
        store(storey, 0, _HYSTERETIC, hysteretic)
        store(storey, 0, _LOAD, splat(0.0))


@inline
def _apply_inputs(
    before: Floats, after: Floats, share: float, layout: Ints, p: int, records: Floats
) -> Lanes:
    """Puts the forces on their floors, and returns the ground's acceleration."""
    floors, ground = layout[0] + 2, splat(0.0)
    for index in range(len(before)):
        floor = layout[floors + 2 * index]
        if floor:
            store(records, 0, (floor - 1) * _STOREY + _LOAD, splat(0.0))
    for index in range(len(before)):
        floor, value = layout[floors + 2 * index], load(before, index, p)
        value += share * (load(after, index, p) - value)
        if floor:
            field = (floor - 1) * _STOREY + _LOAD
            store(records, 0, field, load(records, 0, field) + value)
        else:
            ground = value
    return ground


@inline
def _shear(storey: Floats) -> Lanes:
    drift = load(storey, 0, _DRIFT)
    secant = load(storey, 0, _ELASTIC) + load(storey, 0, _CUBIC) * drift * drift
    viscous = load(storey, 0, _DAMPING) * load(storey, 0, _VELOCITY)
    return secant * drift + (viscous + load(storey, 0, _HYSTERETIC))


@inline
def _floor_force(storey: Floats, is_top: bool, shear: Lanes) -> tuple[Lanes, Lanes]:
    """The force on the floor that this storey carries, and the shear in the next storey."""
    above = splat(0.0) if is_top else _shear(corner(storey, 0, _STOREY))
    return above - shear + load(storey, 0, _LOAD), above


@inline
def _hysteresis_rate(spring: Floats, velocity: Lanes) -> Lanes:
    r = load(spring, 0, 0)
    power = exp(load(spring, 0, _EXPONENT) * log(copy_sign(r, 1.0)))
    shape = copy_sign(1.0, velocity * r) * load(spring, 0, _BETA) + load(spring, 0, _GAMMA)
    saturation = at_least(at_most(power * shape, _LARGEST_SATURATION), -_LARGEST_SATURATION)
    return velocity - velocity * saturation


@inline
def _integrate(state: Floats, rate: Lanes, stage: Stage) -> None:
    number, weight, reach = stage
    if number == 0:
        start = load(state, 0, 0)
        store(state, 0, _START, start)
        store(state, 0, _SUM, start + weight * rate)
        store(state, 0, 0, start + reach * rate)
    elif number < 3:
        store(state, 0, _SUM, load(state, 0, _SUM) + weight * rate)
        store(state, 0, 0, load(state, 0, _START) + reach * rate)
    else:
        store(state, 0, 0, load(state, 0, _SUM) + weight * rate)


@inline
def _move_springs(work: Floats, stop: int, stride: int, layout: Ints, stage: Stage) -> None:
    """The points are innermost, so that one's long wait for its power overlaps with the next's."""
    n = layout[0]
    for i in range(n if stride > n * _STOREY else 0):
        for first in range(0, stop if layout[1 + i] >= 0 else 0, stride):
            storey = corner(work, 0, first + i * _STOREY)
            spring = corner(work, 0, first + n * _STOREY + layout[1 + i] * _SPRING)
            store(storey, 0, _HYSTERETIC, load(spring, 0, _YIELDING) * load(spring, 0, 0))
            _integrate(spring, _hysteresis_rate(spring, load(storey, 0, _VELOCITY)), stage)


@inline
def _move_storeys(
    records: Floats, n: int, ground: Lanes, drag: Lanes, constants: Floats, stage: Stage
) -> None:
    shear, below, floor_velocity = _shear(records), ground, splat(0.0)
    for i in range(n):
        storey = corner(records, 0, i * _STOREY)
        force, shear = _floor_force(storey, i + 1 == n, shear)
        velocity = load(storey, 0, _VELOCITY)
        floor_velocity += velocity
        acceleration = force * constants[i] - drag * floor_velocity
        _integrate(corner(storey, 0, _DRIFT), velocity, stage)
        _integrate(corner(storey, 0, _VELOCITY), acceleration - below, stage)
        below = acceleration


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
    n, h, points = layout[0], dt / substeps, states.shape[1]
    springs = len(states) - 2 * n
    stride = n * _STOREY + springs * _SPRING
    at_once = max(_CACHED_FLOATS // stride, 1)
    nodes, weights = (0.0, 0.5, 0.5, 1.0, 0.0), (h / 6, h / 3, h / 3, h / 6)
    for first in range(0, points, at_once * LANES):
        groups = min(at_once, (points - first) // LANES)
        for group in range(groups):
            records = corner(work, 0, group * stride)
            _gather(states, parameters, layout, first + group * LANES, records)
        for step in range(4 * substeps):
            number = step & 3
            stage = number, weights[number], h * nodes[number + 1]
            share = ((step >> 2) + nodes[number]) / substeps
            _move_springs(work, groups * stride, stride, layout, stage)
            for group in range(groups):
                p, records = first + group * LANES, corner(work, 0, group * stride)
                ground = _apply_inputs(inputs_before, inputs_after, share, layout, p, records)
                _move_storeys(records, n, ground, load(parameters, 3 * n, p), constants, stage)
        for group in range(groups):
            p, records = first + group * LANES, corner(work, 0, group * stride)
            for i in range(n):
                store(states, i, p, load(records, 0, i * _STOREY + _DRIFT))
                store(states, n + i, p, load(records, 0, i * _STOREY + _VELOCITY))
            for i in range(springs):
                store(states, 2 * n + i, p, load(records, 0, n * _STOREY + i * _SPRING))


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
        _gather(states, parameters, layout, p, work)
        _apply_inputs(inputs, inputs, 0.0, layout, p, work)
        shear, drag = _shear(work), load(parameters, 3 * n, p)
        velocity = displacement = splat(0.0)
        for i in range(n):  # each record is overwritten with what a sensor there would read
            storey = corner(work, 0, i * _STOREY)
            force, shear = _floor_force(storey, i + 1 == n, shear)
            drift = load(storey, 0, _DRIFT)
            velocity += load(storey, 0, _VELOCITY)
            displacement += drift
            store(storey, 0, ACCELERATION * LANES, force * constants[i] - drag * velocity)
            store(storey, 0, VELOCITY * LANES, velocity)
            store(storey, 0, DISPLACEMENT * LANES, displacement)
            store(storey, 0, DRIFT * LANES, drift)
        for index in range(len(outputs)):
            entry = 1 + n + 2 * (len(inputs) + index)
            quantity, floor = layout[entry], layout[entry + 1]
            store(outputs, index, p, load(work, 0, (floor - 1) * _STOREY + quantity * LANES))

"""Equations of motion of the shear building, for a batch of points.

With n storeys, of which h are hysteretic, the rows are

    states       n drifts, n drift velocities, h hysteretic displacements
    parameters   n stiffnesses, n dampings, n cubic terms, drag, h times (beta, gamma, n, alpha)
    layout       n, h, the h storeys (from 0), then (quantity, floor) for each input and output
    constants    n reciprocal masses

Drifts serve as coordinates, and not displacements, because neighbouring floors move almost alike:
the covariance of their displacements would be close to singular.

`work` is taken as one row. A lane's worth of points is integrated in one stretch of it, which stays
in the processor's nearest cache: a header, and a record for each storey and each hysteretic spring.
"""

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.elementary import exp, log
from structwatch.filters.lowlevel.simd import (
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

# The fields of the records. A storey's velocity and a spring's hysteretic displacement each come
# first, followed by their rates at three stages. An input is its first value and its change.
_VALUE, _RATES, _CHANGE = 0, LANES, LANES
_GROUND, _DRAG, _HEADER = 0, 2 * LANES, 3 * LANES
_DRIFT, _ELASTIC, _CUBIC, _DAMPING, _HYSTERETIC, _LOAD, _, _STOREY = range(
    4 * LANES, 12 * LANES, LANES
)
_BETA, _GAMMA, _EXPONENT, _YIELDING, _LOGARITHM, _SPRING = range(4 * LANES, 10 * LANES, LANES)
_CACHED_FLOATS = 3000  # three quarters of 32 kB

# A true Bouc-Wen state keeps this term near 1. The limit keeps a distant sigma point from
# overflowing.
_LARGEST_SATURATION = 20.0


def work_rows(storeys: int, springs: int) -> int:
    return (_HEADER + storeys * _STOREY + springs * _SPRING) // LANES


@inline
def _is_forced(layout: Ints, inputs: Floats) -> bool:
    """Whether any input is not the ground's, of which there is at most one."""
    return bool(len(inputs) > 1 or (len(inputs) == 1 and layout[3 + layout[1]] > 0))


@inline
def _shear(k: Lanes, cubic: Lanes, drift: Lanes, rest: Lanes) -> Lanes:
    return (k + cubic * drift * drift) * drift + rest


@inline
def _yielding(parameters: Floats, layout: Ints, spring: int, p: int) -> Lanes:
    """The part of a storey's stiffness that acts on its hysteretic displacement."""
    alpha = load(parameters, 3 * layout[0] + 4 * spring + 4, p)
    return load(parameters, layout[2 + spring], p) * (1.0 - alpha)


@inline
def _gather(
    states: Floats,
    parameters: Floats,
    before: Floats,
    after: Floats,
    layout: Ints,
    p: int,
    records: Floats,
) -> None:
    n, springs, zero = layout[0], layout[1], splat(0.0)
    forced = _is_forced(layout, before)
    store(records, 0, _GROUND, zero)
    store(records, 0, _GROUND + _CHANGE, zero)
    store(records, 0, _DRAG, load(parameters, 3 * n, p))
    for i in range(n):
        storey = corner(records, 0, _HEADER + i * _STOREY)
        store(storey, 0, _DRIFT, load(states, i, p))
        store(storey, 0, _VALUE, load(states, n + i, p))
        store(storey, 0, _ELASTIC, load(parameters, i, p))
        store(storey, 0, _DAMPING, load(parameters, n + i, p))
        store(storey, 0, _CUBIC, load(parameters, 2 * n + i, p))
        store(storey, 0, _HYSTERETIC, zero)
        if forced:
            store(storey, 0, _LOAD, zero)
            store(storey, 0, _LOAD + _CHANGE, zero)
    for i in range(springs):
        storey = corner(records, 0, _HEADER + layout[2 + i] * _STOREY)
        spring, row = corner(records, 0, _HEADER + n * _STOREY + i * _SPRING), 3 * n + 4 * i + 1
        r, k = load(states, 2 * n + i, p), load(storey, 0, _ELASTIC)
        yielding = _yielding(parameters, layout, i, p)
        store(spring, 0, _VALUE, r)
        store(spring, 0, _BETA, load(parameters, row, p))
        store(spring, 0, _GAMMA, load(parameters, row + 1, p))
        store(spring, 0, _EXPONENT, load(parameters, row + 2, p))
        store(spring, 0, _YIELDING, yielding)
        store(storey, 0, _ELASTIC, k - yielding)
    for i in range(len(before)):
        floor, value = layout[3 + springs + 2 * i], load(before, i, p)
        field = corner(records, 0, _HEADER + (floor - 1) * _STOREY + _LOAD if floor else _GROUND)
        store(field, 0, 0, load(field, 0, 0) + value)
        store(field, 0, _CHANGE, load(field, 0, _CHANGE) + (load(after, i, p) - value))


@inline
def _at_stage(record: Floats, stage: int, h: float) -> Lanes:
    if stage == 0:
        return load(record, 0, _VALUE)
    rate = load(record, 0, _RATES + (stage - 1) * LANES)
    return load(record, 0, _VALUE) + (h if stage == 3 else h / 2) * rate


@inline
def _integrate(record: Floats, stage: int, h: float, rate: Lanes) -> None:
    if stage < 3:
        store(record, 0, _RATES + stage * LANES, rate)
    else:
        middle = load(record, 0, _RATES + LANES) + load(record, 0, _RATES + 2 * LANES)
        total = (load(record, 0, _RATES) + middle) + middle + rate
        store(record, 0, _VALUE, load(record, 0, _VALUE) + h / 6 * total)


@inline
def _storey(record: Floats, stage: int, h: float) -> tuple[Lanes, Lanes]:
    """Return a storey's velocity and shear. Its drift is quicker to recompute than to store."""
    drift, velocity = load(record, 0, _DRIFT), _at_stage(record, stage, h)
    if stage:
        drift += (h if stage == 3 else h / 2) * _at_stage(record, stage - 1, h)
    rest = load(record, 0, _DAMPING) * velocity + load(record, 0, _HYSTERETIC)
    return velocity, _shear(load(record, 0, _ELASTIC), load(record, 0, _CUBIC), drift, rest)


@inline
def _move_springs(
    storeys: Floats, springs: Floats, groups: int, stride: int, stage: int, h: float
) -> None:
    """Advance one spring in each group of points. Two short loops overlap better than one."""
    for group in range(groups):
        storey, spring = corner(storeys, 0, group * stride), corner(springs, 0, group * stride)
        r = _at_stage(spring, stage, h)
        store(storey, 0, _HYSTERETIC, load(spring, 0, _YIELDING) * r)
        store(spring, 0, _LOGARITHM, load(spring, 0, _EXPONENT) * log(copy_sign(r, 1.0)))
    for group in range(groups):
        storey, spring = corner(storeys, 0, group * stride), corner(springs, 0, group * stride)
        velocity = _at_stage(storey, stage, h)
        sign = copy_sign(1.0, velocity * _at_stage(spring, stage, h))
        shape = sign * load(spring, 0, _BETA) + load(spring, 0, _GAMMA)
        saturation = at_most(exp(load(spring, 0, _LOGARITHM)) * shape, _LARGEST_SATURATION)
        _integrate(
            spring, stage, h, velocity - velocity * at_least(saturation, -_LARGEST_SATURATION)
        )


@inline
def _move_storeys(
    records: Floats, constants: Floats, n: int, forced: bool, stage: int, h: float, share: float
) -> None:
    """Take one Runge-Kutta stage for every storey, when `share` of the sample has passed."""
    below = load(records, 0, _GROUND) + share * load(records, 0, _GROUND + _CHANGE)
    drag, zero = load(records, 0, _DRAG), splat(0.0)
    above = _storey(corner(records, 0, _HEADER), stage, h)
    for i in range(n):
        storey = corner(records, 0, _HEADER + i * _STOREY)
        velocity, shear = above
        above = _storey(corner(storey, 0, _STOREY), stage, h) if i + 1 < n else (zero, zero)
        force = above[1] - shear
        if forced:
            force += load(storey, 0, _LOAD) + share * load(storey, 0, _LOAD + _CHANGE)
        if stage == 3:
            middle = load(storey, 0, _RATES + LANES) + load(storey, 0, _RATES + 2 * LANES)
            mean_velocity = load(storey, 0, _VALUE) + h / 6 * (load(storey, 0, _RATES) + middle)
            store(storey, 0, _DRIFT, load(storey, 0, _DRIFT) + h * mean_velocity)
        floor = force * constants[i]
        _integrate(storey, stage, h, floor - below - drag * velocity)
        below = floor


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
    n, springs, h, done = layout[0], layout[1], dt / substeps, 0
    first_spring, forced = _HEADER + n * _STOREY, _is_forced(layout, inputs_before)
    stride = first_spring + springs * _SPRING
    nodes = 0.0, 0.5, 0.5, 1.0
    while done < states.shape[1]:
        groups = min(max(_CACHED_FLOATS // stride, 1), (states.shape[1] - done) // LANES)
        for group in range(groups):
            p, records = done + group * LANES, corner(work, 0, group * stride)
            _gather(states, parameters, inputs_before, inputs_after, layout, p, records)
        for count in range(4 * substeps):
            stage = count & 3
            share = ((count >> 2) + nodes[stage]) / substeps
            for i in range(springs):
                storey = corner(work, 0, _HEADER + layout[2 + i] * _STOREY)
                spring = corner(work, 0, first_spring + i * _SPRING)
                _move_springs(storey, spring, groups, stride, stage, h)
            for group in range(groups):
                records = corner(work, 0, group * stride)
                if stage == 0:  # as constants, so that each is compiled with only its own terms
                    _move_storeys(records, constants, n, forced, 0, h, share)
                elif stage == 1:
                    _move_storeys(records, constants, n, forced, 1, h, share)
                elif stage == 2:
                    _move_storeys(records, constants, n, forced, 2, h, share)
                else:
                    _move_storeys(records, constants, n, forced, 3, h, share)
        for group in range(groups):
            p, records = done + group * LANES, corner(work, 0, group * stride)
            for i in range(n):
                store(states, i, p, load(records, 0, _HEADER + i * _STOREY + _DRIFT))
                store(states, n + i, p, load(records, 0, _HEADER + i * _STOREY + _VALUE))
            for i in range(springs):
                store(states, 2 * n + i, p, load(records, 0, first_spring + i * _SPRING))
        done += groups * LANES


@inline
def _add_force(accelerations: Floats, constants: Floats, floor: int, force: Lanes) -> None:
    if floor:
        before = load(accelerations, 0, floor * LANES)
        store(accelerations, 0, floor * LANES, before + force * constants[floor - 1])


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
    """`work` holds each floor's acceleration."""
    n, springs = layout[0], layout[1]
    first_output = 2 + springs + 2 * len(inputs)
    for p in range(0, states.shape[1], LANES):
        drag, velocity, below = load(parameters, 3 * n, p), splat(0.0), splat(0.0)
        for i in range(n + 1):
            above = splat(0.0)
            if i < n:
                k, cubic = load(parameters, i, p), load(parameters, 2 * n + i, p)
                viscous = load(parameters, n + i, p) * load(states, n + i, p)
                above = _shear(k, cubic, load(states, i, p), viscous)
            if i:
                velocity += load(states, n + i - 1, p)
                store(work, 0, i * LANES, (above - below) * constants[i - 1] - drag * velocity)
            below = above
        for i in range(springs):
            storey = layout[2 + i]
            slip = load(states, 2 * n + i, p) - load(states, storey, p)
            shear = _yielding(parameters, layout, i, p) * slip
            _add_force(work, constants, storey, shear)
            _add_force(work, constants, storey + 1, 0.0 - shear)
        for i in range(len(inputs)):
            _add_force(work, constants, layout[3 + springs + 2 * i], load(inputs, i, p))
        for i in range(len(outputs)):
            entry = layout[first_output + 2 * i :]
            quantity, floor, reading = entry[0], entry[1], splat(0.0)
            if quantity == ACCELERATION:
                reading = load(work, 0, floor * LANES)
            else:
                for storey in range(floor - 1 if quantity == DRIFT else 0, floor):
                    reading += load(states, n + storey if quantity == VELOCITY else storey, p)
            store(outputs, i, p, reading)

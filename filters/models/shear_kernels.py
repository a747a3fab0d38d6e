"""Equations of motion of the shear building, for a batch of points.

With n storeys, of which h are hysteretic, the rows are

    states       n drifts, n drift velocities, h hysteretic displacements
    parameters   n stiffnesses, n dampings, n cubic terms, drag, h times (beta, gamma, n, alpha)
    layout       n, h, the h storeys, then (quantity, floor) for each input and for each output
    constants    n reciprocal masses

Drifts serve as coordinates, and not displacements, because neighbouring floors move almost alike:
the covariance of their displacements would be close to singular.
"""

import math

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.elementary import exp, log
from structwatch.filters.jit import inline, kernel

ACCELERATION, VELOCITY, DISPLACEMENT, DRIFT, FORCE = range(5)

# A true Bouc-Wen state keeps this term near 1. A far-flung sigma point must not overflow.
_LARGEST_SATURATION = 20.0


@inline
def _floor_accelerations(
    states: Floats, parameters: Floats, inputs: Floats, layout: Ints, constants: Floats, out: Floats
) -> None:
    """Absolute accelerations, into the first n rows of `out`. Its last row is overwritten too."""
    n, hysteretic, points = layout[0], layout[1], states.shape[1]
    for storey in range(n):
        drift, velocity, shear = states[storey], states[n + storey], out[storey]
        k, c, cubic = parameters[storey], parameters[n + storey], parameters[2 * n + storey]
        for p in range(points):
            shear[p] = (k[p] + cubic[p] * drift[p] * drift[p]) * drift[p] + c[p] * velocity[p]
    for spring in range(hysteretic):
        storey = layout[2 + spring]
        drift, r, shear = states[storey], states[2 * n + spring], out[storey]
        k, alpha = parameters[storey], parameters[3 * n + 4 * spring + 4]
        for p in range(points):
            shear[p] += k[p] * (1.0 - alpha[p]) * (r[p] - drift[p])
    for storey in range(n - 1):
        below, above, per_mass = out[storey], out[storey + 1], constants[storey]
        for p in range(points):
            below[p] = (above[p] - below[p]) * per_mass
    roof, per_mass = out[n - 1], constants[n - 1]
    for p in range(points):
        roof[p] *= -per_mass
    drag, braking = parameters[3 * n], out[-1]
    for p in range(points):
        braking[p] = 0.0
    for storey in range(n):
        floor, velocity = out[storey], states[n + storey]
        for p in range(points):
            braking[p] += drag[p] * velocity[p]
            floor[p] -= braking[p]
    for index in range(inputs.shape[0]):
        entry = 2 + hysteretic + 2 * index
        if layout[entry] == FORCE:
            storey = layout[entry + 1] - 1
            loaded, force, per_mass = out[storey], inputs[index], constants[storey]
            for p in range(points):
                loaded[p] += force[p] * per_mass


@kernel
def _rates(
    states: Floats, parameters: Floats, inputs: Floats, layout: Ints, constants: Floats, out: Floats
) -> None:
    n, hysteretic, points = layout[0], layout[1], states.shape[1]
    _floor_accelerations(states, parameters, inputs, layout, constants, out[n:])
    for storey in range(n - 1, 0, -1):
        above, below = out[n + storey], out[n + storey - 1]
        for p in range(points):
            above[p] -= below[p]
    for index in range(inputs.shape[0]):
        if layout[2 + hysteretic + 2 * index] == ACCELERATION:
            lowest, ground = out[n], inputs[index]
            for p in range(points):
                lowest[p] -= ground[p]
    for storey in range(n):
        rate, velocity = out[storey], states[n + storey]
        for p in range(points):
            rate[p] = velocity[p]
    for spring in range(hysteretic):
        velocity, r = states[n + layout[2 + spring]], states[2 * n + spring]
        row, rate = 3 * n + 4 * spring + 1, out[2 * n + spring]
        beta, gamma, exponent = parameters[row], parameters[row + 1], parameters[row + 2]
        for p in range(points):
            rate[p] = exp(exponent[p] * log(abs(r[p])))
        for p in range(points):
            saturation = rate[p] * (math.copysign(1.0, velocity[p] * r[p]) * beta[p] + gamma[p])
            saturation = min(max(saturation, -_LARGEST_SATURATION), _LARGEST_SATURATION)
            rate[p] = velocity[p] * (1.0 - saturation)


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
    rates, inputs = work[2 * rows : 3 * rows + 1], work[3 * rows + 1 :]
    h = dt / substeps
    nodes, weights = (0.0, 0.5, 0.5, 1.0), (h / 6, h / 3, h / 3, h / 6)
    for step in range(substeps):
        for stage in range(4):
            share = (step + nodes[stage]) / substeps
            for i in range(inputs.shape[0]):
                for p in range(points):
                    inputs[i, p] = (1.0 - share) * inputs_before[i, p] + share * inputs_after[i, p]
            _rates(trial if stage else states, parameters, inputs, layout, constants, rates)
            _add(ahead if stage else states, weights[stage], rates, ahead if stage < 3 else states)
            if stage < 3:
                _add(states, h * nodes[stage + 1], rates, trial)


@inline
def _add(base: Floats, factor: float, change: Floats, out: Floats) -> None:
    flat_base, flat_change, flat_out = base.flat, change.flat, out.flat
    if base.ctypes.data == out.ctypes.data:  # the vectoriser gives up on overlap it cannot see
        for i in range(out.size):
            flat_out[i] += factor * flat_change[i]
    else:
        for i in range(out.size):
            flat_out[i] = flat_base[i] + factor * flat_change[i]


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
    n, points = layout[0], states.shape[1]
    _floor_accelerations(states, parameters, inputs, layout, constants, work)
    for index in range(outputs.shape[0]):
        entry = 2 + layout[1] + 2 * (inputs.shape[0] + index)
        quantity, floor, output = layout[entry], layout[entry + 1], outputs[index]
        source = work if quantity == ACCELERATION else states[n if quantity == VELOCITY else 0 :]
        own = source[floor - 1]
        for p in range(points):
            output[p] = own[p]
        if quantity in (VELOCITY, DISPLACEMENT):
            for storey in range(floor - 1):
                lower = source[storey]
                for p in range(points):
                    output[p] += lower[p]

"""A shear building's kernels, with gusts and their drag put in front.

With f floors in the wind, each array has these rows after the building's own:

    states       f for each lag of the shaping filter. The first f are those of the next sample, so
                 that the force is known at both ends of a step; the second f are the present.
    parameters   the exposure
    layout       the exposure's row, the building's number of states, f
    constants    f mean speeds, f drags, the mixing, the recursion
    work         f forces before the step, f after it
"""

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel.simd import LANES, copy_sign, load, splat, store
from structwatch.filters.models import shear_kernels


@kernel
def _drag(gusts: Floats, parameters: Floats, layout: Ints, constants: Floats, out: Floats) -> None:
    own, f = constants[layout[0] :], layout[-1]
    for i in range(f):
        for p in range(0, gusts.shape[1], LANES):
            speed = splat(own[i])
            for j in range(i + 1):
                speed += own[(2 + i) * f + j] * load(gusts, j, p)
            drag = own[f + i] * load(parameters, layout[-3], p)
            store(out, i, p, drag * speed * copy_sign(speed, 1.0))


@kernel
def _shift(gusts: Floats, recursion: Floats, newest: Floats) -> None:
    rows, f = len(gusts), len(newest)
    for p in range(0, gusts.shape[1], LANES):
        for i in range(f):
            expected = splat(0.0)
            for j in range(rows):
                expected += recursion[i * rows + j] * load(gusts, j, p)
            store(newest, i, p, expected)
        for j in range(rows - 1, -1, -1):
            store(gusts, j, p, load(gusts, j - f, p) if j >= f else load(newest, j, p))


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
    own, f = layout[-2], layout[-1]
    spare, before, after = work[: -2 * f], work[-2 * f : -f], work[-f:]
    _drag(states[own + f :], parameters, layout, constants, before)
    _drag(states[own:], parameters, layout, constants, after)
    shear_kernels.propagate(
        states[:own], parameters, before, after, dt, substeps, layout, constants, spare
    )
    _shift(states[own:], constants[layout[0] + (2 + f) * f :], after)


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
    own, f = layout[-2], layout[-1]
    _drag(states[own + f :], parameters, layout, constants, work[-f:])
    shear_kernels.observe(states[:own], parameters, work[-f:], outputs, layout, constants, work)

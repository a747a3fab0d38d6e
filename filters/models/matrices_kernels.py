"""Equations of motion of a reduced finite-element model, for a batch of points.

There are u inputs, m modes and some static shapes: n coordinates in all, in that order. The loads
border the stiffness, so one elimination of the static shapes condenses both. The rows are

    states       m modal displacements, m modal velocities
    parameters   s stiffness factors, d damping factors
    layout       u, m, n, s, d, then each output's order of derivative
    constants    the bordered stiffness's lower triangle, as [fours, loads and s substructures, 4];
                 the damping, as [m, m, d]; the outputs' weights, as [outputs, n]

`work` is taken one lane wide. It holds the stiffness, the damping, and then a few vectors.
"""

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.simd import LANES, load, splat, store

DISPLACEMENT, VELOCITY, ACCELERATION = range(3)


@inline
def _triangle(row: int) -> int:
    """Where this row of a lower triangle starts, when each is padded to whole fours."""
    return ((row >> 2) + 1) * (8 * (row >> 2) + 4 * (row & 3))


@inline
def _same_as_before(parameters: Floats, layout: Ints, p: int) -> bool:
    """Whether these points have the previous lanes' parameters, as most sigma points do."""
    if p == 0:
        return False
    for row in range(layout[3] + layout[4]):
        for lane in range(p, p + LANES):
            if parameters[row, lane] != parameters[row, lane - LANES]:
                return False
    return True


@kernel
def _assemble(parameters: Floats, p: int, layout: Ints, constants: Floats, K: Floats) -> None:
    """Assemble `K`, with the condensed matrix in its first rows and the pivot rows below."""
    u, m, n, s, d = layout[0], layout[1], layout[2], layout[3], layout[4]
    entries = _triangle(n)
    for entry in range(m * m):
        terms, value = constants[entries * (s + 1) + entry * d :], splat(0.0)
        for term in range(d):
            value += load(parameters, s + term, p) * terms[term]
        store(K, entries + entry, 0, value)
    reciprocals, multipliers = K[entries + m * m :], K[entries + m * m + n :]
    for i in range(n - 1, -1, -1):
        first_pivot = max(i + 1, u + m)
        for k in range(first_pivot, n):
            store(multipliers, k, 0, load(K, _triangle(k) + i, 0) * load(reciprocals, k, 0))
        for j in range(0, i + 1, 4):  # four sums at once keep the processor busy
            entry = _triangle(i) + j
            terms = constants[entry * (s + 1) :]
            a, b, c, e = splat(terms[0]), splat(terms[1]), splat(terms[2]), splat(terms[3])
            for part in range(s):
                factor, at = load(parameters, part, p), 4 * part + 4
                a, b = a + factor * terms[at], b + factor * terms[at + 1]
                c, e = c + factor * terms[at + 2], e + factor * terms[at + 3]
            at = _triangle(first_pivot) + j
            for k in range(first_pivot, n):
                multiplier = load(multipliers, k, 0)
                a, b = a - multiplier * load(K, at, 0), b - multiplier * load(K, at + 1, 0)
                c, e = c - multiplier * load(K, at + 2, 0), e - multiplier * load(K, at + 3, 0)
                at += (k | 3) + 1
            store(K, entry, 0, a)
            store(K, entry + 1, 0, b)
            store(K, entry + 2, 0, c)
            store(K, entry + 3, 0, e)
        if i >= u + m:
            store(reciprocals, i, 0, 1.0 / load(K, _triangle(i) + i, 0))


@inline
def _accelerate(K: Floats, layout: Ints, x: Floats, out: Floats) -> None:
    """`x` holds the inputs, the displacements and the velocities."""
    u, m, damping = layout[0], layout[1], _triangle(layout[2])
    for i in range(m):
        elastic, viscous = splat(0.0), splat(0.0)
        for j in range(u + i + 1):
            elastic -= load(K, _triangle(u + i) + j, 0) * load(x, j, 0)
        for j in range(u + i + 1, u + m):
            elastic -= load(K, _triangle(j) + u + i, 0) * load(x, j, 0)
        for j in range(m):
            viscous -= load(K, damping + i * m + j, 0) * load(x, u + m + j, 0)
        store(out, i, 0, elastic + viscous)


@inline
def _follow_statically(K: Floats, layout: Ints, x: Floats) -> None:
    for k in range(layout[0] + layout[1], layout[2]):
        force = splat(0.0)
        for j in range(k):
            force -= load(K, _triangle(k) + j, 0) * load(x, j, 0)
        store(x, k, 0, force / load(K, _triangle(k) + k, 0))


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
    u, m, h = layout[0], layout[1], dt / substeps
    K = work.reshape((work.size // LANES, LANES))
    x = K[_triangle(layout[2]) + m * m :]
    rates, ahead = x[u + 2 * m :], x[u + 4 * m :]
    nodes, weights = (0.0, 0.5, 0.5, 1.0, 0.0), (h / 6, h / 3, h / 3, h / 6)
    for p in range(0, states.shape[1], LANES):
        if not _same_as_before(parameters, layout, p):
            _assemble(parameters, p, layout, constants, K)
        for step in range(substeps):
            for i in range(2 * m):
                store(x, u + i, 0, load(states, i, p))
                store(ahead, i, 0, load(states, i, p))
            for stage in range(4):
                share = (step + nodes[stage]) / substeps
                for i in range(u):
                    before = load(inputs_before, i, p)
                    store(x, i, 0, before + share * (load(inputs_after, i, p) - before))
                for i in range(m):
                    store(rates, i, 0, load(x, u + m + i, 0))
                _accelerate(K, layout, x, rates[m:])
                for i in range(2 * m):
                    rate = load(rates, i, 0)
                    store(x, u + i, 0, load(states, i, p) + h * nodes[stage + 1] * rate)
                    store(ahead, i, 0, load(ahead, i, 0) + weights[stage] * rate)
            for i in range(2 * m):
                store(states, i, p, load(ahead, i, 0))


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
    u, m, n = layout[0], layout[1], layout[2]
    K = work.reshape((work.size // LANES, LANES))
    x = K[_triangle(n) + m * m :]
    rates, motion = x[u + 2 * m :], x[u + 3 * m :]
    weights, orders = constants[constants.size - outputs.shape[0] * n :], layout[5:]
    for p in range(0, states.shape[1], LANES):
        if not _same_as_before(parameters, layout, p):
            _assemble(parameters, p, layout, constants, K)
        for i in range(u):
            store(x, i, 0, load(inputs, i, p))
        for i in range(2 * m):
            store(x, u + i, 0, load(states, i, p))
        _accelerate(K, layout, x, rates)
        order = -1
        for output in range(outputs.shape[0]):
            if orders[output] != order:
                order = orders[output]
                for i in range(u):
                    store(motion, i, 0, load(x, i, 0) if order == DISPLACEMENT else splat(0.0))
                for i in range(m):  # the rates follow on from the velocities
                    store(motion, u + i, 0, load(x, u + order * m + i, 0))
                _follow_statically(K, layout, motion)
            reading = splat(0.0)
            for i in range(n):
                reading += load(x if i < u else motion, i, 0) * weights[output * n + i]
            store(outputs, output, p, reading)

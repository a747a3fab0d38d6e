"""The Gaussians of a block of particles, side by side: the last axis is always the particle.

A covariance is a packed lower triangle. Conditioning on the last variable leaves the leading
triangle, so variables are kept in the reverse of the order in which they become known.
"""

import math
from typing import NamedTuple

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.joint import Batch
from structwatch.filters.jit import inline, kernel
from structwatch.filters.lowlevel.elementary import exp
from structwatch.filters.lowlevel.loops import by_lanes, keep_rolled
from structwatch.filters.lowlevel.simd import LANES, load, splat, store

# A finite difference's step, as a share of the variable's size. Any step is exact for a quadratic.
_STEP = 1e-4
_SMALLEST_STEP = 1e-100
# A variance that conditioning has cut below this share of itself is only rounding error.
_NEGLIGIBLE = 1e-11


class Slopes(NamedTuple):
    steps: Floats
    J: Floats
    """Row `i * active + a`: the slope of result i along variable a."""
    H: Floats
    """Row `i * pairs + e`: the coefficient, in result i, of the product of pair e."""
    HV: Floats
    """One result's `H` times the covariance of those products."""
    V: Floats
    """[pairs * pairs] that covariance."""


@inline
def at(i: int, j: int) -> int:
    """Where a packed triangle keeps entry (i, j)."""
    high = max(i, j)
    return (high * (high + 1) >> 1) + min(i, j)


@kernel
def copy_rows(source: Floats, start: int, out: Floats, out_start: int, rows: int) -> None:
    for i in range(rows):
        for p in by_lanes(0, out.shape[1]):
            store(out, out_start + i, p, load(source, start + i, p))


@kernel
def place(
    batch: Batch, order: Ints, m: Floats, P: Floats, active: int, pairs: Ints, steps: Floats
) -> None:
    """Fill the batch with the means, then a step along each active variable, then each pair."""
    width, parameters = m.shape[1], batch.estimated.size
    for i in range(order.size):
        is_parameter = order[i] < parameters
        points = batch.values if is_parameter else batch.states
        row = batch.estimated[order[i]] if is_parameter else order[i] - parameters
        logarithmic = is_parameter and batch.logarithmic[order[i]]
        for p in range(width if i < active else 0):
            steps[i, p] = _STEP * (abs(m[i, p]) + math.sqrt(abs(P[at(i, i), p]))) + _SMALLEST_STEP
        for point in range(1 + active + len(pairs)):
            count, e = int(point == 1 + i and i < active), point - 1 - active
            if e >= 0:
                count = int(pairs[e, 0] == i) + int(pairs[e, 1] == i)
            for p in by_lanes(0, width):
                if point and not count:
                    value = load(points, row, p)
                else:
                    value = load(m, i, p) + count * load(steps, i, p) if count else load(m, i, p)
                    value = exp(value) if logarithmic else value
                store(points, row, point * width + p, value)


@kernel
def extend(f: Floats, m: Floats, P: Floats, n: int, active: int, pairs: Ints, s: Slopes) -> None:
    """Append, after variable n, the results `f` of the points from `place`.

    These are the EKF's moments or, with pairs, the second-order EKF's (Olivier 2017, appendix A).
    Only the leading `active` variables are uncertain, and only their covariances are written.
    """
    width, count, J, H = m.shape[1], len(pairs), s.J, s.H
    for e in range(count):
        for g in range(count):
            a, b, c, d = pairs[e, 0], pairs[e, 1], pairs[g, 0], pairs[g, 1]
            for p in by_lanes(0, width):  # Isserlis's theorem
                straight = load(P, at(a, c), p) * load(P, at(b, d), p)
                store(s.V, e * count + g, p, straight + load(P, at(a, d), p) * load(P, at(b, c), p))
    for i in range(f.shape[0]):
        own = at(n + i, 0)
        for p in by_lanes(0, width):
            centre = mean = load(f, i, p)
            for a in range(active):
                rise = load(f, i, (1 + a) * width + p) - centre
                store(J, i * active + a, p, rise / load(s.steps, a, p))
            for e in range(count):
                a, b = pairs[e, 0], pairs[e, 1]
                curvature = load(f, i, (1 + active + e) * width + p) - load(
                    f, i, (1 + a) * width + p
                )
                curvature -= load(f, i, (1 + b) * width + p) - centre
                curvature /= load(s.steps, a, p) * load(s.steps, b, p)
                if a == b:
                    curvature *= 0.5
                    slope = load(J, i * active + a, p) - curvature * load(s.steps, a, p)
                    store(J, i * active + a, p, slope)
                store(H, i * count + e, p, curvature)
                mean += curvature * load(P, at(a, b), p)
            store(m, n + i, p, mean)
        _combine(J, i * active, P, active, True, P, own)
        _combine(H, i * count, s.V, count, False, s.HV, 0)
        for j in range(i + 1):
            for p in by_lanes(0, width):
                covariance = splat(0.0)
                for a in range(active):
                    covariance += load(P, own + a, p) * load(J, j * active + a, p)
                for e in range(count):
                    covariance += load(s.HV, e, p) * load(H, j * count + e, p)
                store(P, own + n + j, p, covariance)


@inline
def _combine(
    x: Floats, start: int, A: Floats, size: int, packed: bool, out: Floats, out_start: int
) -> None:
    """Rows of `out` become the symmetric matrix `A` times rows of `x`, two by two lanes."""
    keep_rolled()
    for i in range(0, size, 2):
        k = min(i + 1, size - 1)
        for p in range(0, out.shape[1], 2 * LANES):
            a = b = c = d = splat(0.0)
            for j in range(size):
                upper, lower = (at(i, j), at(k, j)) if packed else (i * size + j, k * size + j)
                left, right = load(x, start + j, p), load(x, start + j, p + LANES)
                a += load(A, upper, p) * left
                b += load(A, upper, p + LANES) * right
                c += load(A, lower, p) * left
                d += load(A, lower, p + LANES) * right
            store(out, out_start + i, p, a)
            store(out, out_start + i, p + LANES, b)
            store(out, out_start + k, p, c)
            store(out, out_start + k, p + LANES, d)


@kernel
def condition(m: Floats, P: Floats, i: int, pivot: Floats, held: Floats) -> None:
    """The Kalman update of the variables before i, on learning variable i.

    `pivot` holds the inverse of its standard deviation, and how many of those it lay from its
    mean. Each variable leaves the share `held` of the update untaken.
    """
    last = at(i, 0)
    for a in range(i):
        row, taken = at(a, 0), 1.0 - held[a]
        for p in by_lanes(0, m.shape[1]):
            gain = load(P, last + a, p) * load(pivot, 0, p)
            store(P, last + a, p, gain)
            store(m, a, p, load(m, a, p) + taken * gain * load(pivot, 1, p))
            if held[a]:
                for b in range(a + 1):
                    change = (1.0 - held[a] * held[b]) * gain * load(P, last + b, p)
                    store(P, row + b, p, load(P, row + b, p) - change)
            else:
                for b in range(a + 1):
                    store(P, row + b, p, load(P, row + b, p) - gain * load(P, last + b, p))


@kernel
def draw(
    m: Floats, P: Floats, first: int, stop: int, pivot: Floats, held: Floats, noise: Floats
) -> None:
    """Sample these variables, each by a row of `noise`, and condition the earlier ones on them."""
    for i in range(first, stop):
        for p in by_lanes(0, m.shape[1]):
            store(pivot, 2 + i, p, _NEGLIGIBLE * load(P, at(i, i), p))
    for i in range(stop - 1, first - 1, -1):
        for p in range(m.shape[1]):
            variance = P[at(i, i), p]
            uncertain = variance > abs(pivot[2 + i, p])
            pivot[0, p] = 1.0 / math.sqrt(variance) if uncertain else 0.0
            pivot[1, p] = noise[stop - 1 - i, p]
            m[i, p] += variance * pivot[0, p] * pivot[1, p]
        condition(m, P, i, pivot, held)

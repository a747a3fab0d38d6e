"""Systematic resampling, in steps that can each be taken for all segments at once.

They are `choose`, `mark`, then with roughening `pair` and `find_shrinkage`, and last `copy`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.particles.weights import (
    LOG_WEIGHT,
    MASS,
    SQUARES,
    WEIGHT,
    ParticleCloud,
    Partition,
)
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.loops import keep_rolled
from structwatch.filters.lowlevel.random import skipped, uniform, uniform_at
from structwatch.filters.lowlevel.simd import aligned_zeros

_NOT_RESAMPLED = -1.0


class Resampling(NamedTuple):
    prior: Floats
    """[2, variables]: each parameter's prior mean and variance. A state's variance is infinite."""
    old: Floats
    """The members before resampling."""
    ancestors: Ints
    """[3, columns]: the particle that each copies, and the two whose difference roughens it."""
    reached: Floats
    """[segments] the copies that the filter's earlier segments make, plus the random offset."""
    chances: Floats
    """[filters] a uniform number. Variables whose `held_sampled` is above it are not resampled."""
    streams: Ints
    """[filters] the generator's state before the pairs."""
    squares: Floats
    """[segments, variables] the sum of the squares of the roughening steps."""
    kept: Floats
    """[filters, variables] the share of its distance from the first guess that a particle keeps."""

    @classmethod
    def create(cls, cloud: ParticleCloud, partition: Partition, prior: Floats) -> Self:
        segments, variables = len(partition.weight_stats), prior.shape[1]
        return cls(
            prior=np.ascontiguousarray(prior),
            old=aligned_zeros(*cloud.members.shape),
            ancestors=np.zeros((3, cloud.members.shape[1]), dtype=np.int64),
            reached=np.zeros(segments),
            chances=np.zeros(cloud.filters),
            streams=np.zeros(cloud.filters, dtype=np.int64),
            squares=np.zeros((segments, variables)),
            kept=np.zeros((cloud.filters, variables)),
        )


@inline
def choose(
    cloud: ParticleCloud, partition: Partition, r: Resampling, fewest: float, roughened: bool
) -> bool:
    """Choose the filters whose effective size is below `fewest`. Returns whether there are any."""
    keep_rolled()
    chosen = False
    for f in range(cloud.filters):
        first, stop, squares = partition.of_filter[f], partition.of_filter[f + 1], 0.0
        for k in range(first, stop):
            squares += partition.weight_stats[k, SQUARES]
        if fewest * squares * cloud.filters**2 <= 1.0:
            r.chances[f] = _NOT_RESAMPLED
            continue
        chosen, reached = True, uniform(cloud.random)
        for k in range(first, stop):
            r.reached[k] = reached
            reached += partition.weight_stats[k, MASS] * (cloud.size * cloud.filters)
        r.streams[f] = cloud.random[0]
        cloud.random[0] = skipped(cloud.random[0], 2 * cloud.size if roughened else 0)
        r.chances[f] = uniform(cloud.random)
    return chosen


@inline
def is_chosen(cloud: ParticleCloud, r: Resampling, column: int) -> bool:
    return bool(r.chances[column // cloud.size] != _NOT_RESAMPLED)


@inline
def mark(cloud: ParticleCloud, partition: Partition, r: Resampling, k: int) -> None:
    """Set segment k aside, and enter its particles as the ancestors of their copies."""
    start, stop, size = partition.segments[k], partition.segments[k + 1], cloud.size
    for i in range(len(r.old)):
        row, old = cloud.members[i, start:stop], r.old[i, start:stop]
        for p in range(row.size):
            old[p] = row[p]
    base, reached, shares = start - start % size, r.reached[k], cloud.weights[WEIGHT, start:stop]
    first = min(int(reached), size)
    last = size if stop == base + size else min(int(r.reached[k + 1]), size)
    # Each particle marks where its copies start, and a running maximum fills in the rest.
    copies, ancestor = r.ancestors[0, base + first : base + last], 0
    for p in range(copies.size):
        copies[p] = 0
    for p in range(shares.size):
        place = int(reached) - first
        if place < copies.size:
            copies[np.uint64(place)] = start + p
        reached += shares[p] * (size * cloud.filters)
    for p in range(copies.size):
        ancestor = max(ancestor, copies[p])
        copies[p] = ancestor


@inline
def pair(
    cloud: ParticleCloud, partition: Partition, r: Resampling, k: int, roughening: float
) -> None:
    """Pick two other particles for each copy, which is jittered by a share of their difference.

    That step has the cloud's own correlations.
    """
    keep_rolled()
    start, stop, size = partition.segments[k], partition.segments[k + 1], cloud.size
    base, stream, ancestors = start - start % size, r.streams[start // size], r.ancestors
    for p in range(start, stop):
        for side in range(1, 3):
            other = base + int(uniform_at(skipped(stream, 2 * (p - base) + side)) * size)
            alive = cloud.weights[LOG_WEIGHT, other] > -math.inf
            ancestors[side, p] = other if alive else ancestors[0, other]
    plus, minus = ancestors[1, start:stop], ancestors[2, start:stop]
    for i in range(r.squares.shape[1]):
        old, squares = r.old[i], 0.0
        for p in range(plus.size if r.prior[1, i] < math.inf else 0):
            squares += (old[np.uint64(plus[p])] - old[np.uint64(minus[p])]) ** 2
        r.squares[k, i] = 0.5 * roughening**2 * squares


@inline
def find_shrinkage(cloud: ParticleCloud, partition: Partition, r: Resampling) -> None:
    """Find the shrinkage towards the first guess with which roughening preserves the prior.

    Without it, a parameter that the data do not constrain would spread without end.
    """
    keep_rolled()
    for f in range(cloud.filters):
        for i in range(r.kept.shape[1]):
            squares = 0.0
            for k in range(partition.of_filter[f], partition.of_filter[f + 1]):
                squares += r.squares[k, i]
            r.kept[f, i] = math.sqrt(max(0.0, 1.0 - squares / cloud.size / r.prior[1, i]))


@inline
def copy(
    cloud: ParticleCloud,
    partition: Partition,
    r: Resampling,
    k: int,
    roughening: float,
    held_sampled: Floats,
) -> None:
    """Replace the particles of segment k.

    `held_sampled` has an entry for each variable: the chance that a particle keeps its own value,
    so that a held parameter is not learnt by selection.
    """
    start, stop = partition.segments[k], partition.segments[k + 1]
    f, scale, parents = start // cloud.size, roughening * math.sqrt(0.5), r.ancestors[0, start:stop]
    plus, minus = r.ancestors[1, start:stop], r.ancestors[2, start:stop]
    for i in range(len(r.old)):
        if i < held_sampled.size and r.chances[f] < held_sampled[i]:
            continue
        row, old = cloud.members[i, start:stop], r.old[i]
        if roughening and i < held_sampled.size:
            guess, kept = r.prior[0, i], r.kept[f, i]
            for p in range(row.size):
                step = scale * (old[np.uint64(plus[p])] - old[np.uint64(minus[p])])
                row[p] = guess + kept * (old[np.uint64(parents[p])] - guess) + step
        else:
            for p in range(row.size):
                row[p] = old[np.uint64(parents[p])]
    even = 1.0 / (cloud.size * cloud.filters)
    shares, logs = cloud.weights[WEIGHT, start:stop], cloud.weights[LOG_WEIGHT, start:stop]
    log_even = math.log(even)
    for p in range(shares.size):
        shares[p], logs[p] = even, log_even

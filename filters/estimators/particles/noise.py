"""One stream of normal numbers, drawn by several threads.

A normal number takes one step of the generator's counter, and now and then more, so it is not known
beforehand where the thousandth starts. Each piece is therefore a stretch of the counter, and yields
as many numbers as start within it. `join` draws a piece again if the one before ran over its start.
The numbers are then exactly those of `fill_normal`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.random import (
    ENDLESS,
    fill_normal_within,
    skipped,
    steps_between,
)
from structwatch.filters.lowlevel.simd import aligned_zeros

# Counter steps for each normal number: a little under the mean of 1.022, so that the pieces seldom
# yield more than is wanted.
_STEPS_A_NUMBER = 1.018
_STATE, _COUNT = range(2)


class NormalStream(NamedTuple):
    numbers: Floats
    """Piece k starts at k stretches. The last runs on until there are enough."""
    ends: Ints
    """For each piece, in a cache line of its own: the generator's state after it, and its count."""
    starts: Ints
    """The place in the stream of each piece's first number, and then the total."""

    @classmethod
    def create(cls, pieces: int, most_wanted: int) -> Self:
        return cls(
            numbers=np.zeros(most_wanted + math.ceil(most_wanted * _STEPS_A_NUMBER)),
            ends=aligned_zeros(pieces, 8).view(np.int64),
            starts=np.zeros(pieces + 1, dtype=np.int64),
        )


@inline
def _stretch(noise: NormalStream, wanted: int) -> int:
    return int(wanted * _STEPS_A_NUMBER / len(noise.ends))


@inline
def draw_piece(noise: NormalStream, random: Ints, wanted: int, piece: int) -> None:
    """Draw one piece of a stream of `wanted` numbers. `random` is only read."""
    stretch, end = _stretch(noise, wanted), noise.ends[piece]
    end[_STATE] = skipped(random[0], piece * stretch)
    numbers = noise.numbers[piece * stretch : (piece + 1) * stretch]
    end[_COUNT] = fill_normal_within(end, numbers, stretch)


@inline
def join(noise: NormalStream, random: Ints, wanted: int) -> None:
    """Join the pieces, once all are drawn. Leaves `random` after the last number."""
    stretch, origin, pieces, count = _stretch(noise, wanted), random[0], len(noise.ends), 0
    for piece in range(pieces):
        late, own = steps_between(origin, random[0]) - piece * stretch, noise.ends[piece, _COUNT]
        noise.starts[piece] = count
        if late or count + own > wanted:
            numbers = noise.numbers[piece * stretch : piece * stretch + wanted - count]
            own = fill_normal_within(random, numbers, stretch - late)
        else:
            random[0] = noise.ends[piece, _STATE]
        count += own
    first = (pieces - 1) * stretch + count - noise.starts[pieces - 1]
    fill_normal_within(random, noise.numbers[first : first + wanted - count], ENDLESS)
    noise.starts[pieces] = wanted


@inline
def read(noise: NormalStream, first: int, out: Floats) -> None:
    """Copy the numbers from place `first` in the stream into `out`, after `join`."""
    starts, done = noise.starts, 0
    stretch = _stretch(noise, starts[-1])
    piece = first * len(noise.ends) // max(starts[-1], 1)
    while starts[piece] > first:
        piece -= 1
    while done < out.size:
        count = max(0, min(out.size, starts[piece + 1] - first) - done)
        source = noise.numbers[piece * stretch + first + done - starts[piece] :]
        target = out[done:]
        for i in range(count):
            target[i] = source[i]
        done, piece = done + count, piece + 1

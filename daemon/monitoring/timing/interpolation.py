"""Band-limited interpolation. The kernel is symmetric, so it delays no frequency."""

from functools import cache
from math import ceil

import numpy as np

from structwatch.filters.arrays import Floats

# Kaiser's window for 80 dB. With this many zeros the transition is 16% either side of the cut-off.
_ZEROS = 16
_BETA = 8.0
# Of the grid's Nyquist frequency, so that the transition ends there.
_CUTOFF = 0.86
# A sensor no faster than this is on the grid's own rate, give or take its crystal.
_SAME_RATE = 1.01
_MOST_WEIGHTS = 1 << 18


def reach(ratio: float) -> int:
    """The samples needed on each side, for a sensor `ratio` times as fast as the grid."""
    return ceil(_ZEROS / _cutoff(ratio))


def interpolate(values: Floats, positions: Floats, ratio: float) -> Floats:
    """The signal at fractional indices. Beyond its ends it is continued by reflection."""
    half = reach(ratio)
    padded = np.pad(values, half, mode="reflect", reflect_type="odd")
    taps = np.arange(1 - half, half + 1)
    pieces = []
    for chunk in np.array_split(positions, 1 + len(positions) * len(taps) // _MOST_WEIGHTS):
        indices = chunk.astype(np.int64)[:, None] + taps
        zeros = (indices - chunk[:, None]) * _cutoff(ratio)
        weights = np.sinc(zeros) * np.interp(zeros, *_window(), left=0.0, right=0.0)
        # Weights that sum to one keep gravity from rippling into the band.
        pieces.append((weights * padded[indices + half]).sum(axis=1) / weights.sum(axis=1))
    return np.concatenate(pieces)


def _cutoff(ratio: float) -> float:
    return 1.0 if ratio < _SAME_RATE else _CUTOFF / ratio


@cache
def _window() -> tuple[Floats, Floats]:
    points = 4097
    return np.linspace(-_ZEROS, _ZEROS, points), np.kaiser(points, _BETA).astype(np.float64)

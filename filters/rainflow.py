"""Rainflow counting of a history that comes in pieces (ASTM E1049-85, section 5.4.4)."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from structwatch.filters.arrays import Floats

Cycle = tuple[float, float]
"""A range from peak to valley, and its count: 1 or 0.5."""


class Rainflow:
    """Counts cycles, however the history is split into pieces. `residue` is all of its state."""

    def __init__(self, residue: Iterable[float] = ()) -> None:
        self.residue = list(residue)

    def add(self, history: Floats) -> list[Cycle]:
        """Return the cycles that these values close. Missing values are passed over."""
        points = self.residue
        # The last point was a reversal only if the history now turns back.
        recent = np.concatenate([points[-2:], history[np.isfinite(history)]])
        del points[-2:]
        cycles: list[Cycle] = []
        for point in _reversals(recent).tolist():
            points.append(point)
            while len(points) >= 3:
                X, Y = abs(points[-1] - points[-2]), abs(points[-2] - points[-3])
                if X < Y:
                    break
                if len(points) == 3:
                    cycles.append((Y, 0.5))
                    del points[0]
                else:
                    cycles.append((Y, 1.0))
                    del points[-3:-1]
        return cycles

    def open_cycles(self) -> list[Cycle]:
        """The half cycles that would remain if the history ended here."""
        return [(abs(b - a), 0.5) for a, b in pairwise(self.residue)]


def _reversals(history: Floats) -> Floats:
    """The peaks and valleys, with the first and the last point."""
    moving: Floats = history[np.diff(history, prepend=np.nan) != 0]
    keep = np.ones(len(moving), dtype=bool)
    keep[1:-1] = np.diff(np.sign(np.diff(moving))) != 0
    return moving[keep]

"""Holds a record's time column against the configured rate, and finds its gaps."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.table import BLOCK_ROWS, Rows

LONGEST_GAP_S = 60.0
"""A longer one is more likely a bad stamp, or a second event, than a dropout."""

# Wider than any crystal's error. Stiffness goes as the rate squared, so this costs at most 0.2%.
_RATE_TOLERANCE = 1e-3


class Timeline:
    """Takes blocks whose last column is the time, and gives evenly spaced samples."""

    def __init__(self, sample_rate_hz: float, error: Callable[[int, str], InputError]) -> None:
        self._rate_hz = sample_rate_hz
        self._error = error
        self._last_time: float | None = None
        self._gaps = 0
        self._unbroken_steps = 0
        self._unbroken_excess = 0.0  # In samples, over what the configured rate would take.

    def spread(self, rows: Rows) -> Iterator[NDArray[np.float64]]:
        """The samples without their times, with a row of NaN for each that was skipped."""
        values, lines = self._drop_empty(rows)
        if not len(values):
            return
        times = values[:, -1]
        if self._last_time is None:
            steps = np.concatenate([[1], self._count_steps(times, lines[1:])])
        else:
            steps = self._count_steps(np.concatenate([[self._last_time], times]), lines)
        self._last_time = float(times[-1])

        positions = np.cumsum(steps) - 1
        total = int(positions[-1]) + 1
        for start in range(0, total, BLOCK_ROWS):
            block = np.full((min(BLOCK_ROWS, total - start), values.shape[1] - 1), np.nan)
            inside = slice(*np.searchsorted(positions, [start, start + BLOCK_ROWS]))
            block[positions[inside] - start] = values[inside, :-1]
            yield block

    def _drop_empty(self, rows: Rows) -> Rows:
        is_missing = np.isnan(rows.values)
        kept = ~is_missing.all(axis=1)
        if (untimed := kept & is_missing[:, -1]).any():
            raise self._error(rows.lines[untimed][0], "has samples but no time; fill it in")
        return Rows(rows.values[kept], rows.lines[kept])

    def _count_steps(
        self, times: NDArray[np.float64], lines: NDArray[np.int64]
    ) -> NDArray[np.int64]:
        """How many samples each time is after the last. `lines` belong to `times[1:]`."""
        seconds = np.diff(times)
        steps = np.rint(seconds * self._rate_hz)
        if (seconds > 0).all():
            self._check_rate(seconds, steps, lines)
        for at in np.flatnonzero(steps != 1):
            jump = f"time goes from {times[at]:.15g} to {times[at + 1]:.15g}"
            if steps[at] < 1:
                raise self._error(
                    lines[at],
                    f"{jump}, but {self._rate_hz:g} Hz needs a step of {1 / self._rate_hz:.4g} s; "
                    "sort the rows, remove repeats, or write the times with more decimals",
                )
            if seconds[at] > LONGEST_GAP_S:
                raise self._error(
                    lines[at],
                    f"{jump}, a gap of over {LONGEST_GAP_S:g} s; give each event its own file",
                )
        return steps.astype(np.int64)

    def _check_rate(
        self, seconds: NDArray[np.float64], steps: NDArray[np.float64], lines: NDArray[np.int64]
    ) -> None:
        unbroken = seconds[steps <= 1]
        self._gaps += len(steps) - len(unbroken)
        self._unbroken_steps += len(unbroken)
        self._unbroken_excess += float(unbroken.sum()) * self._rate_hz - len(unbroken)
        # Rounded stamps can shift the ends of each unbroken run by up to half a sample in all.
        allowed = 0.5 * (1 + self._gaps) + _RATE_TOLERANCE * self._unbroken_steps
        if self._gaps > self._unbroken_steps or abs(self._unbroken_excess) > allowed:
            typical_s = seconds[seconds <= 1.5 * np.median(seconds)].mean()
            raise self._error(
                lines[0],
                f"from here the time column runs at {1 / typical_s:.5g} Hz but sample_rate_hz is "
                f"{self._rate_hz:g}; correct the setting, or give the times in seconds",
            )

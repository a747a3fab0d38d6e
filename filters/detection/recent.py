"""Residuals and drifts over the last half minute, so that a scrape misses no peak."""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.detection.tick import COUNT, PEAK, TOTAL
from structwatch.filters.jit import brief_kernel
from structwatch.filters.status import Residual

_PEAK_TICKS = 60
_MEAN_TICKS = 20


class Recent:
    def __init__(self, outputs: int, parts: int) -> None:
        self.ticks = 0
        self.tick_sums = np.zeros((_PEAK_TICKS, 4, outputs + 1))
        self.drifts = np.zeros((_PEAK_TICKS, parts))
        self.overall = np.zeros((4, outputs + 1))

    def add(self, sums: Floats, drifts: Floats) -> None:
        slot = self.ticks % _PEAK_TICKS
        self.tick_sums[slot], self.drifts[slot] = sums, drifts
        self.overall += sums
        self.ticks += 1

    def residuals(self, unfinished: Floats) -> list[Residual]:
        """For each output and then the global one, counting the sums of the unfinished tick."""
        found = np.empty((unfinished.shape[1], 3))
        _residuals(self.tick_sums, self.ticks, self.overall, unfinished, found)
        return [
            Residual(recent_mean=mean, recent_peak=peak, overall_mean=always)
            for mean, peak, always in found.tolist()
        ]

    def peak_drifts(self, unfinished: Floats) -> list[float]:
        peaks: list[float] = np.maximum(self.drifts.max(axis=0), unfinished).tolist()
        return peaks


@brief_kernel
def _residuals(tick_sums: Floats, ticks: int, overall: Floats, now: Floats, found: Floats) -> None:
    for i in range(len(found)):
        count, total, peak = now[COUNT, i], now[TOTAL, i], now[PEAK, i]
        for age in range(_PEAK_TICKS):
            slot = (ticks - 1 - age) % _PEAK_TICKS
            peak = max(peak, tick_sums[slot, PEAK, i])
            if age < _MEAN_TICKS:
                count, total = count + tick_sums[slot, COUNT, i], total + tick_sums[slot, TOTAL, i]
        ever = overall[COUNT, i] + now[COUNT, i]
        found[i, 0], found[i, 1] = (total / count, peak) if count else (math.nan, math.nan)
        found[i, 2] = (overall[TOTAL, i] + now[TOTAL, i]) / ever if ever else math.nan

"""Residuals and drifts over the last half minute, so that a scrape misses no peak."""

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.detection.tick import COUNT, PEAK, TOTAL, ratio
from structwatch.filters.status import Residual

_PEAK_TICKS = 60
_MEAN_TICKS = 20


class Recent:
    def __init__(self, outputs: int, parts: int) -> None:
        self.ticks = 0
        self.tallies = np.zeros((_PEAK_TICKS, 4, outputs + 1))
        self.drifts = np.zeros((_PEAK_TICKS, parts))
        self.overall = np.zeros((4, outputs + 1))

    def add(self, tally: Floats, drifts: Floats) -> None:
        slot = self.ticks % _PEAK_TICKS
        self.tallies[slot], self.drifts[slot] = tally, drifts
        self.overall += tally
        self.ticks += 1

    def residuals(self, unfinished: Floats) -> list[Residual]:
        """For each output and then the global one, counting the tally of the unfinished tick."""
        newest = (self.ticks - 1 - np.arange(_MEAN_TICKS)) % _PEAK_TICKS
        recent = self.tallies[newest].sum(axis=0) + unfinished
        overall = self.overall + unfinished
        peak = np.maximum(self.tallies[:, PEAK].max(axis=0), unfinished[PEAK])
        peak[recent[COUNT] == 0] = np.nan
        return [
            Residual(recent_mean=mean, recent_peak=highest, overall_mean=always)
            for mean, highest, always in zip(
                ratio(recent[TOTAL], recent[COUNT]).tolist(),
                peak.tolist(),
                ratio(overall[TOTAL], overall[COUNT]).tolist(),
                strict=True,
            )
        ]

    def peak_drifts(self, unfinished: Floats) -> list[float]:
        peaks: list[float] = np.maximum(self.drifts.max(axis=0), unfinished).tolist()
        return peaks

"""The amplitude and temperature that the present estimates belong to."""

import math

import numpy as np

from structwatch.filters.arrays import Floats

AMPLITUDE, TEMPERATURE = range(2)
"""The conditions: the logarithm of the RMS response, and degrees Celsius."""

_MEMORY_TICKS = 6
# Outside this a reading is a logger's error code, such as -127 or 9999.
_COLDEST_C, _HOTTEST_C = -80.0, 120.0


class Conditions:
    """The conditions are smoothed to lag as the estimates do, and are held in weak motion."""

    def __init__(self) -> None:
        self.lagged = np.full(2, np.nan)
        """NaN until known."""
        self.temperature_c = math.nan

    def read_temperature(self, readings: Floats) -> None:
        sound = readings[(readings > _COLDEST_C) & (readings < _HOTTEST_C)]
        if sound.size:
            self.temperature_c = float(sound[-1])

    def follow(self, level_m_s2: float) -> None:
        """Take an informative tick."""
        now = math.log(level_m_s2), self.temperature_c
        for i, lagged in enumerate(self.lagged.tolist()):
            moved = lagged + (now[i] - lagged) / _MEMORY_TICKS
            self.lagged[i] = now[i] if math.isnan(moved) else moved

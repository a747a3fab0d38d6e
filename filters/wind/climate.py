"""The flow around a structure: its mean, the spectrum of its gusts, and the drag that it exerts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from structwatch.filters.arrays import Floats, Ints

Spectrum = Literal["kaimal", "davenport", "pierson-moskowitz", "table"]
Shaping = Literal["ar", "first-order"]

_VON_KARMAN = 0.4
_GRAVITY_M_S2 = 9.80665
_AIR_KG_M3, _SEA_KG_M3 = 1.225, 1025.0
_HIGHEST_ORDER = 100


@dataclass(frozen=True, kw_only=True)
class Wind:
    """A mean wind of `speed_m_s` at `height_m`, which grows with height by the logarithmic law.

    With "pierson-moskowitz" the flow is that of deep water, under the waves that this wind raises.
    The speed is then the one 19.5 m above the sea, and `height_m` is the level of the surface.
    """

    speed_m_s: float
    floor_heights_m: Sequence[float]
    drag_areas_m2: Sequence[float]
    """For each floor, its area times its drag coefficient; 0 if it is sheltered."""
    height_m: float = 10.0
    roughness_m: float = 0.03
    spectrum: Spectrum = "kaimal"
    table: Sequence[Sequence[float]] | None = None
    """Pairs of a frequency in Hz and the one-sided density of the speed, in (m/s)2/Hz."""
    coherence_decay: float = 10.0
    """C in Davenport's coherence, `exp(-C f distance / speed)`."""
    shaping: Shaping = "ar"
    order: int = 8
    """The order of the autoregression."""

    def __post_init__(self) -> None:
        for name, choices in (("spectrum", Spectrum), ("shaping", Shaping)):
            if getattr(self, name) not in get_args(choices):
                raise ValueError(f"{name} must be one of {', '.join(get_args(choices))}")
        for name in ("speed_m_s", "height_m", "roughness_m", "coherence_decay"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be above 0")
        if not 1 <= self.order <= _HIGHEST_ORDER:
            raise ValueError(f"order must be from 1 to {_HIGHEST_ORDER}")
        heights, areas = np.array(self.floor_heights_m), np.array(self.drag_areas_m2)
        if heights.shape != areas.shape:
            raise ValueError("floor_heights_m and drag_areas_m2 need one value for each floor")
        if not (np.isfinite(areas).all() and (areas >= 0).all() and areas.any()):
            raise ValueError("drag_areas_m2 must be 0 or more, and not all 0")
        if not (np.isfinite(heights).all() and (np.diff(heights) > 0).all()):
            raise ValueError("floor_heights_m must rise from each floor to the next")
        if min(heights[0], self.height_m) <= self.roughness_m:
            raise ValueError("every height must be above roughness_m")
        self._check_table()

    @property
    def is_sea(self) -> bool:
        return self.spectrum == "pierson-moskowitz"

    @property
    def floors(self) -> Ints:
        """The floors that it loads, numbered from 1. The arrays below have an entry for each."""
        return np.flatnonzero(self.drag_areas_m2) + 1

    @property
    def drag(self) -> Floats:
        """The force is this times `speed |speed|` (Olivier 2017, Eq. 6.6)."""
        density = _SEA_KG_M3 if self.is_sea else _AIR_KG_M3
        return 0.5 * density * np.array(self.drag_areas_m2, dtype=np.float64)[self.floors - 1]

    @property
    def mean_speeds(self) -> Floats:
        return np.zeros(len(self.floors)) if self.is_sea else self._speed_at(self._heights)

    def density(self, hz: Floats) -> Floats:
        """The one-sided spectrum of the speed, [frequencies, floors], in (m/s)2/Hz."""
        f, z = hz[:, None], self._heights
        friction_squared = (_VON_KARMAN * self.speed_m_s / self._log_height(self.height_m)) ** 2
        found: Floats
        if self.table is not None:
            known_hz, known = np.transpose(self.table)
            found = np.interp(f, known_hz, known, left=0.0, right=0.0)
        elif self.spectrum == "kaimal":  # Kaimal et al. 1972
            passage_s = z / self.mean_speeds
            found = 200 * friction_squared * passage_s / (1 + 50 * f * passage_s) ** (5 / 3)
        elif self.spectrum == "davenport":  # Davenport 1961
            passage_s = 1200.0 / self._speed_at(np.array([10.0]))
            x = f * passage_s
            found = 4 * friction_squared * passage_s * x / (1 + x**2) ** (4 / 3)
        else:  # Pierson and Moskowitz 1964 give the surface; Airy's theory, the water under it
            omega, g = 2 * np.pi * np.maximum(f, 1e-6), _GRAVITY_M_S2
            surface = 8.1e-3 * g**2 / omega**5 * np.exp(-0.74 * (g / self.speed_m_s / omega) ** 4)
            depth = np.maximum(self.height_m - z, 0.0)
            found = 2 * np.pi * surface * omega**2 * np.exp(-2 * omega**2 / g * depth)
        return found * np.ones(len(z))

    def coherence(self, hz: Floats) -> Floats:
        """[frequencies, floors, floors]"""
        return np.exp(-np.multiply.outer(hz, self._decay_s))

    def forces(self, dt: float, samples: int, random: np.random.Generator) -> Floats:
        """A history of the drag, [time, floors], by spectral representation (Deodatis 1996)."""
        length, floors = 1 << samples.bit_length(), len(self.floors)
        hz = np.linspace(0.0, 0.5 / dt, length // 2 + 1)
        white = np.fft.rfft(random.standard_normal((length, floors)), axis=0)
        # An exponential coherence ties each floor to the others only through the one below.
        for upper in range(1, floors):
            tie = np.exp(-hz * self._decay_s[upper, upper - 1])
            white[:, upper] = tie * white[:, upper - 1] + np.sqrt(1 - tie**2) * white[:, upper]
        white[0] = 0.0
        gusts = np.fft.irfft(white * np.sqrt(self.density(hz) / (2 * dt)), axis=0)
        speeds = self.mean_speeds + gusts[:samples]
        force: Floats = self.drag * speeds * np.abs(speeds)
        return force

    @property
    def _heights(self) -> Floats:
        return np.array(self.floor_heights_m, dtype=np.float64)[self.floors - 1]

    @property
    def _decay_s(self) -> Floats:
        """The coherence's decay for each pair of floors. It is 0 for waves, which are coherent."""
        speed = math.inf if self.is_sea else float(self.mean_speeds.mean())
        apart: Floats = np.abs(np.subtract.outer(self._heights, self._heights))
        return self.coherence_decay * apart / speed

    def _log_height(self, height_m: float) -> float:
        return math.log(height_m / self.roughness_m)

    def _speed_at(self, heights: Floats) -> Floats:
        return self.speed_m_s * np.log(heights / self.roughness_m) / self._log_height(self.height_m)

    def _check_table(self) -> None:
        if (self.table is None) == (self.spectrum == "table"):
            raise ValueError('table goes with spectrum = "table"; give both or neither')
        if self.table is None:
            return
        if len(self.table) < 2 or any(len(pair) != 2 for pair in self.table):
            raise ValueError("table must hold two or more pairs of a frequency and a density")
        pairs = np.array(self.table)
        if not (np.isfinite(pairs).all() and pairs.min() >= 0 and (np.diff(pairs[:, 0]) > 0).all()):
            raise ValueError("the frequencies in table must rise, and no number may be negative")

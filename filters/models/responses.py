"""The cross-spectra that a model's sensors would show under white loads."""

from typing import NamedTuple

import numpy as np

from structwatch.filters.arrays import Complexes, Floats

LOAD_PATTERNS = 3
"""Forces that are independent from floor to floor, one that pushes them all, and the ground."""


class Responses(NamedTuple):
    """The modes of several sets of stiffnesses, with unit modal mass. The first axis is the set."""

    hz: Floats
    """[set, mode]"""
    readings: Floats
    """[set, mode, channel]"""
    floors: Floats
    """[set, mode, floor]: the modal force of a force on that floor."""
    together: Floats
    ground: Floats
    """Both [set, mode]: that of a force on all the floors at once, and of their inertia."""

    def spectra(self, hz: Floats, damping: float) -> Complexes:
        """[set, pattern, bin, channel, channel]."""
        gains, readings = self._gains(hz, damping), self.readings
        products = (readings[..., None] * readings[:, :, None]).reshape(*self.hz.shape, -1)
        pushed = _outer(gains @ (readings * self.together[..., None]))
        shaken = _outer((1 - gains) @ (readings * self.ground[..., None]))
        apart = (np.abs(gains) ** 2 @ products).reshape(pushed.shape)
        return np.stack([apart, pushed, shaken], axis=1)

    def point_spectra(self, hz: Floats, damping: float) -> Complexes:
        """[floor, bin, channel, channel] of the first set, under a force on one floor."""
        loaded = self.floors[0].T[..., None] * self.readings[0]
        return _outer(self._gains(hz, damping)[0] @ loaded)

    def _gains(self, hz: Floats, damping: float) -> Complexes:
        """[set, bin, mode]: from a modal force to that mode's acceleration."""
        ratios = self.hz[:, None] / hz[:, None]
        return np.asarray(1 / (1 - ratios**2 - 2j * damping * ratios), dtype=np.complex128)


def _outer(vectors: Complexes) -> Complexes:
    return vectors[..., :, None] * vectors[..., None, :].conj()

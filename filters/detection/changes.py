"""Evidence that something has changed, summed tick by tick (the CUSUM of Page 1954)."""

import numpy as np

from structwatch.filters.arrays import Flags, Floats


class Cusum:
    """Watches several scores, each standard normal until its mean rises."""

    def __init__(self, scores: int, allowance: float, threshold: float) -> None:
        self._allowance, self._threshold = allowance, threshold
        self.evidence = np.zeros(scores)
        self.ticks = np.zeros(scores, dtype=np.int64)
        """How long the evidence has been gathering, which dates the change."""

    def add(self, scores: Floats) -> Flags:
        """Which have now risen beyond doubt. Those start afresh."""
        self.ticks = np.where(self.evidence > 0, self.ticks, 0) + 1
        self.evidence = np.maximum(self.evidence + scores - self._allowance, 0.0)
        risen = self.evidence > self._threshold
        self.evidence[risen] = 0.0
        return risen

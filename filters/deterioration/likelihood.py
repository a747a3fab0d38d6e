"""How well a law's parameters explain readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.deterioration.laws import Law
from structwatch.filters.deterioration.priors import require_positive

Observation = tuple[float, Floats]
"""An age, and each sensor's reading then, or NaN."""


@dataclass(frozen=True)
class Noise:
    """A normal error of mean `bias`, added to a reading or, if `relative`, to its logarithm."""

    std: float
    relative: bool = True
    bias: float = 0.0

    def __post_init__(self) -> None:
        require_positive(std=self.std)

    def log_density(self, readings: Floats, predicted: Floats) -> Floats:
        """Kamariotis 2023, Eq. 10. If `relative`, it is a density in the readings' logarithms."""
        errors = np.log(readings / predicted) if self.relative else readings - predicted
        z = (errors - self.bias) / self.std
        return -(z**2) / 2 - math.log(self.std * math.sqrt(2 * math.pi))


@dataclass
class Likelihood:
    law: Law
    noise: Noise
    evaluations: int = 0
    """How often the law has been evaluated, for one particle at one age."""

    @np.errstate(all="ignore")
    def __call__(self, u: Floats, observations: Sequence[Observation]) -> Floats:
        """Return the log-likelihood at each standard normal point; -inf where the law fails."""
        total = np.zeros(len(u))
        if not observations:
            return total
        values = self.law.prior.values(u)
        for age, readings in observations:
            read = ~np.isnan(readings)
            predicted = self.law.at_sensors(values, age)[read]
            total += self.noise.log_density(readings[read, None], predicted).sum(axis=0)
        self.evaluations += len(u) * len(observations)
        return np.where(np.isnan(total), -np.inf, total)

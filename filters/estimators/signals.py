"""What every estimator is given, and what it gives back, sample by sample."""

from typing import NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats, Ints

SAMPLES, REPAIRS = range(2)


class Belief(NamedTuple):
    mean: Floats
    covariance: Floats
    last_inputs: Floats
    counts: Ints
    """Samples since the motion was last restarted, and repairs of the covariance."""


class Signals(NamedTuple):
    """The first axis of each array is time."""

    inputs: Floats
    outputs: Floats
    """NaN where a sample is missing."""
    output_variance: Floats
    load_variance: Floats
    """Of each random load that drives the states."""
    learning: Floats
    """From 0, which holds the parameters and their uncertainty, to 1, the textbook update."""

    def rows(self, start: int, stop: int) -> Self:
        return type(self)(*[array[start:stop] for array in self])


class Track(NamedTuple):
    """The first axis of each array is time."""

    innovation: Floats
    """Measured less predicted; NaN where a sample is missing."""
    innovation_covariance: Floats
    whitened: Floats
    """The innovation over the Cholesky factor of its covariance; 0 where a sample is missing."""
    log_likelihood: Floats
    mean: Floats
    """Posterior of the joint vector."""
    variance: Floats

    @classmethod
    def empty(cls, samples: int, outputs: int, size: int) -> Self:
        return cls(
            innovation=np.zeros((samples, outputs)),
            innovation_covariance=np.zeros((samples, outputs, outputs)),
            whitened=np.zeros((samples, outputs)),
            log_likelihood=np.zeros(samples),
            mean=np.zeros((samples, size)),
            variance=np.zeros((samples, size)),
        )

    def rows(self, start: int, stop: int) -> Self:
        return type(self)(*[array[start:stop] for array in self])

    @property
    def global_residual(self) -> Floats:
        """Olivier 2017, Eq. 1.6a."""
        residual: Floats = np.einsum("ti,ti->t", self.whitened, self.whitened)
        return residual

    @property
    def local_residual(self) -> Floats:
        """Olivier 2017, Eq. 1.6b."""
        residual: Floats = self.innovation**2 / self.innovation_covariance.diagonal(0, 1, 2)
        return residual

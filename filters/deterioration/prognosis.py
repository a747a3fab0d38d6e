"""The posterior of a deterioration law given readings, and the forecasts that follow from it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats
from structwatch.filters.deterioration.laws import Law, Values
from structwatch.filters.deterioration.likelihood import Likelihood, Noise, Observation
from structwatch.filters.deterioration.mixture import effective_size
from structwatch.filters.deterioration.moves import MOVES
from structwatch.filters.deterioration.sampler import Sampler

_METHODS = ("pfgm", "tpfgm", "ibis", "tibis", "smc")
_QUANTILES = (0.05, 0.5, 0.95)


class Prognosis:
    """The posterior of a law's parameters, and what follows from it.

    The same observations in the same order give the same results, whatever is asked in between.
    `smc` is off-line: it starts again from the prior when a result is wanted after new readings.
    """

    def __init__(
        self,
        law: Law,
        noise: Noise,
        *,
        limit: float,
        method: str = "tibis",
        particles: int = 5000,
        move: str = "imh",
        burn_in: int = 2,
        seed: int = 0,
    ) -> None:
        if method not in _METHODS:
            raise ValueError(f'method must be one of {", ".join(_METHODS)}, not "{method}"')
        if move not in MOVES:
            raise ValueError(f'move must be one of {", ".join(MOVES)}, not "{move}"')
        if particles < (fewest := 4 * len(law.prior.names)):
            raise ValueError(f"particles must be at least {fewest}, four for each parameter")
        if burn_in < 0:
            raise ValueError("burn_in must be 0 or more")
        self._law, self._limit, self._is_offline = law, limit, method == "smc"
        self._likelihood = Likelihood(law, noise)
        self._start = partial(
            Sampler,
            self._likelihood,
            particles=particles,
            tempered=method not in ("pfgm", "ibis"),
            move=None if method in ("pfgm", "tpfgm") else move,
            steps=burn_in + 1,
            seed=seed,
        )
        self._history: list[Observation] = []
        self._sampler: Sampler | None = self._start()
        self._passing_ages: Floats | None = None

    def observe(self, age: float, readings: ArrayLike) -> None:
        """Take one reading a sensor, NaN where missing. A `ValueError` leaves all as it was."""
        row = np.array(readings, dtype=float, ndmin=1)
        if not 0 <= age < math.inf:
            raise ValueError(f"the age must be 0 or more, not {age:g}")
        if row.shape != (self._law.sensors,):
            raise ValueError(f"give one reading a sensor: {self._law.sensors}, not {row.size}")
        if np.isinf(row).any():
            raise ValueError("a reading must be finite")
        if self._likelihood.noise.relative and (row <= 0).any():
            raise ValueError("a reading must be above 0, since its noise is relative")
        if np.isnan(row).all():
            return
        if self._is_offline:
            # A reading that the prior cannot give would spoil every later run.
            self._start().weigh([(float(age), row)])
            self._sampler = None
        else:
            self._posterior().absorb([(float(age), row)])
        self._history.append((float(age), row))
        self._passing_ages = None

    @property
    def log_evidence(self) -> float:
        """The log density of all the readings; of their logarithms, if the noise is relative."""
        return self._posterior().log_evidence

    @property
    def evaluations(self) -> int:
        """How often the law was evaluated, for one particle at one age, to reach the posterior."""
        self._posterior()
        return self._likelihood.evaluations

    @property
    def effective_size(self) -> float:
        """How many particles of equal weight the weighted ones are worth."""
        return effective_size(self._posterior().weights)

    def samples(self) -> tuple[dict[str, Floats], Floats]:
        """Draws of each estimated parameter, and their weights, which sum to 1."""
        values = self._values()
        return {name: values[name] for name in self._law.prior.names}, self._posterior().weights

    def parameters(self) -> dict[str, tuple[float, float]]:
        """Each estimated parameter's mean and standard deviation."""
        draws, weights = self.samples()
        means = {name: float(weights @ values) for name, values in draws.items()}
        return {
            name: (mean, math.sqrt(weights @ (draws[name] - mean) ** 2))
            for name, mean in means.items()
        }

    def forecast(self, ages: ArrayLike, quantiles: Sequence[float] = _QUANTILES) -> Floats:
        """The damage at the worst place, without noise, (ages, quantiles)."""
        values = self._values()
        damages = (self._law.worst(values, age) for age in np.array(ages, dtype=float, ndmin=1))
        return np.array([self._quantiles(damage, quantiles) for damage in damages])

    def remaining_life(self, age: float, quantiles: Sequence[float] = _QUANTILES) -> Floats:
        """From `age` until the limit is passed: 0 if it has been, infinite if it never is."""
        return np.maximum(self._quantiles(self._ages_at_limit(), quantiles) - age, 0)

    def probability_of_passing(self, age: float) -> float:
        """Return the probability that the limit has been passed by `age`."""
        return min(1.0, float(self._posterior().weights @ (self._ages_at_limit() <= age)))

    def _posterior(self) -> Sampler:
        if self._sampler is None:
            sampler = self._start()
            sampler.absorb(self._history)
            self._sampler = sampler
        return self._sampler

    def _values(self) -> Values:
        return self._law.prior.values(self._posterior().points)

    def _ages_at_limit(self) -> Floats:
        if self._passing_ages is None:
            self._passing_ages = self._law.age_at(self._values(), self._limit)
        return self._passing_ages

    def _quantiles(self, values: Floats, quantiles: Sequence[float]) -> Floats:
        weights = self._posterior().weights
        return np.asarray(np.quantile(values, quantiles, weights=weights, method="inverted_cdf"))

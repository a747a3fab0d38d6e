"""The loop of Kamariotis 2023, Algorithms 2, 3, 5 and 6: reweight, and resample if need be."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from structwatch.filters.arrays import Floats
from structwatch.filters.deterioration.likelihood import Likelihood, Observation
from structwatch.filters.deterioration.mixture import GaussianMixture, effective_size
from structwatch.filters.deterioration.moves import MOVES

_RESAMPLE_BELOW = 0.5  # the effective share of the particles
_MOST_STAGES = 100  # a wild reading would otherwise be approached for ever


class Sampler:
    """Weighted particles in standard normal space.

    When the weights degenerate, the particles are resampled and moved by `steps` Metropolis steps
    or, with no `move`, drawn afresh from a mixture.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        *,
        particles: int,
        tempered: bool,
        move: str | None,
        steps: int,
        seed: int,
    ) -> None:
        self._likelihood, self._tempered = likelihood, tempered
        self._move, self._steps = move, steps
        self._rng = np.random.default_rng(seed)
        self._absorbed: list[Observation] = []
        self.points = self._rng.standard_normal((particles, len(likelihood.law.prior.names)))
        self.log_evidence = 0.0
        self._log_weights = np.full(particles, -np.log(particles))
        # Log-likelihoods at each point: of what was absorbed, and of what is being absorbed.
        self._old, self._new = np.zeros(particles), np.zeros(particles)

    @property
    def weights(self) -> Floats:
        return np.asarray(softmax(self._log_weights))

    def weigh(self, batch: Sequence[Observation]) -> Floats:
        """Return the batch's log-likelihood at each particle. Raises if none can explain it."""
        log_likelihood = self._likelihood(self.points, batch)
        if not np.isfinite(self._log_weights + log_likelihood).any():
            raise ValueError("the model cannot give such readings; check them, the age and priors")
        return log_likelihood

    def absorb(self, batch: Sequence[Observation]) -> None:
        """Raise the power `q` of the batch's likelihood from 0 to 1."""
        self._new = self.weigh(batch)
        remaining, stages = 1.0, 0
        while remaining > 0:
            stages += 1
            dq = (
                self._tempering_step(remaining)
                if self._tempered and stages < _MOST_STAGES
                else remaining
            )
            remaining -= dq
            log_weights = self._log_weights + dq * self._new
            gain = float(logsumexp(log_weights))
            self._log_weights = log_weights - gain
            self.log_evidence += gain
            if remaining == 0 and self._has_enough_particles(self.weights):
                break
            if self._move is None:
                self._redraw(batch if remaining > 0 else ())
            else:
                self._resample_and_move(self._move, batch, q=1 - remaining)
            self._log_weights = np.full(len(self.points), -np.log(len(self.points)))
        self._old = self._old + self._new
        self._absorbed += batch

    @staticmethod
    def _has_enough_particles(weights: Floats) -> bool:
        return effective_size(weights) >= _RESAMPLE_BELOW * len(weights)

    def _tempering_step(self, remaining: float) -> float:
        """Find the largest rise of `q` that keeps enough particles, by bisecting its logarithm."""

        def keeps_enough(dq: float) -> bool:
            return self._has_enough_particles(softmax(self._log_weights + dq * self._new))

        if keeps_enough(remaining):
            return remaining
        low, high = remaining * 1e-15, remaining
        for _ in range(14):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if keeps_enough(middle) else (low, middle)
        return low

    def _redraw(self, unfinished: Sequence[Observation]) -> None:
        mixture = GaussianMixture.fit(self.points, self.weights, self._rng)
        self.points = mixture.draw(len(self.points), self._rng)
        self._new = self._likelihood(self.points, unfinished)

    def _resample_and_move(self, move: str, batch: Sequence[Observation], q: float) -> None:
        proposal, count = MOVES[move](self.points, self.weights, self._rng), len(self.points)

        def log_ratio(points: Floats, old: Floats, new: Floats) -> Floats:
            log_prior = -np.sum(points**2, axis=1) / 2
            return np.asarray(log_prior + old + q * new - proposal.log_density(points))

        cumulative = np.cumsum(self.weights)
        kept = np.searchsorted(
            cumulative / cumulative[-1], (self._rng.random() + np.arange(count)) / count
        )
        self.points, self._old, self._new = self.points[kept], self._old[kept], self._new[kept]
        ratio = log_ratio(self.points, self._old, self._new)
        for _ in range(self._steps):
            points = proposal.propose(self.points)
            old, new = self._likelihood(points, self._absorbed), self._likelihood(points, batch)
            proposed = log_ratio(points, old, new)
            taken = proposed - ratio > -self._rng.standard_exponential(count)
            self.points[taken], ratio[taken] = points[taken], proposed[taken]
            self._old[taken], self._new[taken] = old[taken], new[taken]
            proposal.adapt(float(taken.mean()))

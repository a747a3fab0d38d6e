"""Sequential Monte Carlo over the filter's likelihood (Del Moral, Doucet and Jasra 2006).

The particles start from `q`, a mixture of Student's t about each known peak, and are tempered
through `q**(1 - b) posterior**b` as `b` rises to 1.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.likelihood import RecordLikelihood
from structwatch.filters.batch.peaks import PosteriorMaximum

_PARTICLES = 240
_DEGREES_OF_FREEDOM = 5
# The share of the particles that each stage leaves effective.
_EFFECTIVE = 0.5
# A stage ends once the particles have on average moved this many times, or after the most moves
# allowed.
_ACCEPTED_MOVES, _MOST_MOVES = 1.0, 8
_MOST_STAGES = 30


def sample(
    likelihood: RecordLikelihood,
    peaks: Sequence[PosteriorMaximum],
    random: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Floats, dict[str, float]]:
    """Draws of equal weight, [draw, parameter], and diagnostics."""
    parts = [multivariate_t(peak.point, peak.covariance, df=_DEGREES_OF_FREEDOM) for peak in peaks]

    def densities(points: Floats) -> Floats:
        """Return log `q` and log(posterior / `q`), as [point, 2]."""
        q = logsumexp([part.logpdf(points) for part in parts], axis=0) - math.log(len(parts))
        posterior = likelihood(points) + likelihood.record.unknowns.log_prior(points)
        return np.column_stack([q, posterior - q])

    each = _PARTICLES // len(parts)
    points = np.vstack([part.rvs(each, random_state=random).reshape(each, -1) for part in parts])
    known, count = densities(points), len(points)
    power, log_evidence, step_size, stages = 0.0, 0.0, 1.0, 0
    while power < 1:
        stages += 1
        rise = 1 - power if stages == _MOST_STAGES else _tempering_step(known[:, 1], 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        log_evidence += float(logsumexp(rise * known[:, 1])) - math.log(count)
        weights = softmax(rise * known[:, 1])
        positions = (np.arange(count) + random.random()) / count
        chosen = np.searchsorted(weights.cumsum(), positions).clip(max=count - 1)
        points, known = points[chosen], known[chosen]
        rates: list[float] = []
        while sum(rates) < _ACCEPTED_MOVES and len(rates) < _MOST_MOVES:
            proposed, correction = _propose(points, step_size, random)
            found = densities(proposed)
            accepted = np.log(random.random(count)) < (found - known) @ [1.0, power] + correction
            points[accepted], known[accepted] = proposed[accepted], found[accepted]
            rates.append(float(accepted.mean()))
            step_size = min(1.0, step_size * math.exp(2 * (rates[-1] - 0.3)))
            progress(power * min(1.0, sum(rates) / _ACCEPTED_MOVES))
    return points, {
        "converged": stages < _MOST_STAGES and sum(rates) >= _ACCEPTED_MOVES,
        "log_evidence": log_evidence,
        "stages": stages,
        "effective_size": float(1 / (weights @ weights)),
        "acceptance": float(np.mean(rates)),
    }


def _tempering_step(log_ratios: Floats, remaining: float) -> float:
    """The largest rise in the power that leaves enough of the particles effective."""
    rise, alive = remaining, np.isfinite(log_ratios).sum()
    while 1 / np.sum(softmax(rise * log_ratios) ** 2) < _EFFECTIVE * alive:
        rise *= 0.8
    return rise


def _propose(
    points: Floats, step_size: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Crank-Nicolson moves about the particles' own Gaussian, and the log of their Hastings ratio.

    With a `step_size` of 1, a proposal is independent of where its particle was.
    """
    centre = points.mean(axis=0)
    covariance = np.atleast_2d(np.cov(points.T))
    chol = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal() + 1e-30))
    before = np.linalg.solve(chol, (points - centre).T).T
    after = math.sqrt(1 - step_size**2) * before + step_size * random.standard_normal(points.shape)
    return centre + after @ chol.T, 0.5 * (after**2 - before**2).sum(axis=1)

"""A mixture of Gaussians, fitted to samples by expectation-maximisation and then conditioned.

The samples are [rows, padded members] and standard: of mean zero, with the identity for covariance.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.estimators.kalman.steps import condition
from structwatch.filters.estimators.mixture.components import normalise_in_place
from structwatch.filters.jit import kernel
from structwatch.filters.lowlevel.linalg import cholesky
from structwatch.filters.lowlevel.random import normal, uniform
from structwatch.filters.lowlevel.simd import LANES, load, padded, splat, store, total

# Jarque and Bera's statistic, which a Gaussian row exceeds about once in a thousand times.
_NORMALITY_LIMIT = 20.0
_MOST_ITERATIONS = 40
_SETTLED = 1e-3
"""The fit ends when an iteration gains less log-likelihood than this for each member."""
_RIDGE = 1e-4


class MixtureFit(NamedTuple):
    log_weights: Floats
    means: Floats
    covariances: Floats
    """The first axis of these three is the component."""
    responsibilities: Floats
    """[components, members]: how much of each member belongs to each component."""
    offsets: Floats
    """[rows, members] This and the rest are scratch."""
    U: Floats
    whitened: Floats
    known: Floats
    members: int

    @classmethod
    def create(cls, components: int, outputs: int, rows: int, members: int) -> Self:
        width = padded(rows)
        return cls(
            log_weights=np.zeros(components),
            means=np.zeros((components, rows)),
            covariances=np.zeros((components, width, width)),
            responsibilities=np.zeros((components, padded(members))),
            offsets=np.zeros((rows, padded(members))),
            U=np.zeros((width, width)),
            whitened=np.zeros(outputs),
            known=np.zeros(outputs),
            members=members,
        )


@kernel
def start_fit(samples: Floats, outputs: int, fit: MixtureFit) -> bool:
    """Start from slices across the least Gaussian variable. False if all rows look Gaussian."""
    members, responsibilities = fit.members, fit.responsibilities
    worst, worst_variable, axis = 0.0, -1.0, outputs
    for i in range(len(samples)):
        cubes = fourths = 0.0
        for p in range(members):
            cubes += samples[i, p] ** 3
            fourths += samples[i, p] ** 4
        statistic = (cubes**2 / 6 + (fourths - 3 * members) ** 2 / 24) / members
        worst = max(worst, statistic)
        if i >= outputs and statistic > worst_variable:
            worst_variable, axis = statistic, i
    if worst < _NORMALITY_LIMIT:
        return False
    for p in range(members):
        quantile = 0.5 * math.erfc(-samples[axis, p] / math.sqrt(2.0))
        for c in range(len(responsibilities)):
            responsibilities[c, p] = c <= quantile * len(responsibilities) <= c + 1
    return True


@kernel
def _maximise(samples: Floats, fit: MixtureFit, c: int) -> None:
    """Fit component `c` to its share of the members, and replace that by its log-density."""
    rows, members, responsibilities, D, U = (
        len(samples),
        fit.members,
        fit.responsibilities,
        fit.offsets,
        fit.U,
    )
    mass = 1e-300
    for p in range(members):
        mass += responsibilities[c, p]
    for p in range(members, responsibilities.shape[1]):
        responsibilities[c, p] = 0.0
    for i in range(rows):
        sums = splat(0.0)
        for p in range(0, members, LANES):
            sums += load(responsibilities, c, p) * load(samples, i, p)
        fit.means[c, i] = total(sums) / mass
        for p in range(0, members, LANES):
            store(D, i, p, load(samples, i, p) - fit.means[c, i])
        for k in range(i + 1):
            sums = splat(0.0)
            for p in range(0, members, LANES):
                sums += load(responsibilities, c, p) * load(D, i, p) * load(D, k, p)
            fit.covariances[c, k, i] = total(sums) / mass + (_RIDGE if k == i else 0.0)
    fit.log_weights[c] = peak = math.log(mass / members)
    cholesky(fit.covariances[c], U, rows)
    for i in range(rows):
        peak -= math.log(U[i, i])
    for p in range(0, members, LANES):
        density = splat(peak)
        for i in range(rows):
            rest = load(D, i, p)
            for k in range(i):
                rest -= U[k, i] * load(D, k, p)
            rest /= U[i, i]
            store(D, i, p, rest)
            density -= 0.5 * rest * rest
        store(responsibilities, c, p, density)


@kernel
def fit_mixture(samples: Floats, fit: MixtureFit) -> bool:
    """Run EM from `start_fit`. Returns whether it beats one Gaussian, by Schwarz's criterion."""
    rows, members, components = len(samples), fit.members, len(fit.responsibilities)
    gain = -math.inf
    for _ in range(_MOST_ITERATIONS):
        for c in range(components):
            _maximise(samples, fit, c)
        before, gain = gain, rows * members / 2
        for p in range(members):
            gain += normalise_in_place(fit.responsibilities[:, p])
        if gain - before < _SETTLED * members:
            break
    more_unknowns: float = (components - 1) * (rows + 1) * (rows + 2) / 2
    return gain > more_unknowns / 2 * math.log(members)


@kernel
def draw_conditioned(fit: MixtureFit, random: Ints, out: Floats) -> float:
    """Sample the other rows, given that the first are `fit.known` (Olivier 2017, Eq. 3.19).

    Returns the log-likelihood of the known rows.
    """
    m, rows, weights, U = fit.known.size, len(fit.offsets), fit.log_weights, fit.U
    for c in range(weights.size):
        weights[c] += condition(fit.means[c], fit.covariances[c], U, fit.known, fit.whitened, rows)
    log_likelihood, members = normalise_in_place(weights), fit.members
    start, reached = 0, uniform(random)
    for c in range(weights.size):
        reached += weights[c] * members
        stop, C = (
            min(int(reached), members) if c < weights.size - 1 else members,
            fit.covariances[c],
        )
        for i in range(rows - m):
            for j in range(i, rows - m):
                C[i, j] = C[m + i, m + j]
        cholesky(C, U, rows - m)
        for p in range(start, stop):
            for i in range(rows - m):
                out[i, p] = fit.means[c, m + i]
            for k in range(rows - m):
                step = normal(random)
                for i in range(k, rows - m):
                    out[i, p] += U[k, i] * step
        start = stop
    return log_likelihood

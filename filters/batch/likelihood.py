"""How likely a record is under each of many sets of parameters, with the states filtered out."""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.likelihood_kernels import ExtendedFilters, FilterHistory, run_filters
from structwatch.filters.batch.record import PreparedRecord
from structwatch.filters.estimators.joint import call_with_model
from structwatch.filters.lowlevel.simd import aligned_zeros, padded

# This many filters run at once, so that their arrays stay in the processor's cache.
_FILTERS_AT_ONCE = 24


class RecordLikelihood:
    """The log-likelihood: exact for a linear model, and minus infinity where a filter fails."""

    def __init__(self, record: PreparedRecord) -> None:
        self.record, self.evaluations = record, 0
        self._measured = np.isfinite(record.outputs).ravel()
        self._constant_slopes = record.joint.model.has_constant_slopes

    def __call__(self, points: Floats) -> Floats:
        """Return the log-likelihood at each of `points[point, parameter]`."""
        groups = [
            points[start : start + _FILTERS_AT_ONCE]
            for start in range(0, len(points), _FILTERS_AT_ONCE)
        ]
        return np.concatenate([self.run(group, self.record.noise)[0] for group in groups])

    def run(
        self, points: Floats, noise: Floats, keep: bool = False
    ) -> tuple[Floats, FilterHistory]:
        """Return the log-likelihoods and a history, which is filled only if `keep` is set.

        `noise` is one set of levels for all the points, or a set for each.
        """
        record, count = self.record, padded(len(points))
        n, (samples, m) = len(record.initial_mean), record.outputs.shape
        repeated = np.arange(count) % len(points)
        Q, R = record.covariances(np.broadcast_to(noise, (len(points), noise.shape[-1]))[repeated])
        rows = n, n * n, n * n, m, n * n, n * n, m * n, m * n, m, m, n, n, 1
        filters = ExtendedFilters(*(aligned_zeros(size, count) for size in rows))
        filters.x[:] = record.initial_mean[:, None]
        filters.P[:] = np.diag(record.initial_std**2).reshape(-1, 1)
        filters.Q[:], filters.R[:] = Q.reshape(count, -1).T, R.T
        values = record.unknowns.values(points[repeated]).T
        means, perturbed = record.joint.batch(count), record.joint.batch(count * (n + 1))
        means.values[:], perturbed.values[:] = values, np.tile(values, n + 1)
        kept = samples * keep
        history = FilterHistory(
            np.zeros((kept * m, count)), np.ones((kept * m, count)), np.zeros((kept, n))
        )
        call_with_model(
            run_filters,
            record.joint.model,
            *(filters, means, perturbed, record.inputs, record.outputs),
            *(record.dt, record.substeps, self._constant_slopes, history),
        )
        self.evaluations += len(points)
        constant = 0.5 * math.log(2 * math.pi) * self._measured.sum()
        found = filters.log_likelihood[0, : len(points)] - constant
        return np.where(np.isfinite(found), found, -np.inf), history

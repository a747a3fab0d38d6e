"""The joint density of a record, its states and the parameters (Lund et al. 2021, Eqs. 7 and 8).

States `x` are [state, time], and `point` is on the scale of `Unknowns`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.formulas import Pullback, RecordFormulas
from structwatch.filters.batch.record import PreparedRecord


class Curvature(NamedTuple):
    """The Gauss-Newton Hessian of minus the log density. Its block for the states is `L L'`."""

    L: Floats
    """Banded, with the states of one sample together."""
    cross: Floats
    """[parameter, state, time]."""
    in_states: Floats
    in_parameters: Floats
    """These two are the Hessian's diagonal, for the states and for the parameters."""

    def solve(self, right: Floats, transposed: bool = False) -> Floats:
        """Divide [state, time] by `L`, or by its transpose."""
        column = right.T.reshape(-1, 1)
        found: Floats = dtbtrs(self.L, column, uplo="L", trans="T" if transposed else "N")[0]
        return found.reshape(-1, len(right)).T


class Density:
    def __init__(self, record: PreparedRecord) -> None:
        self._record, self._formulas = record, RecordFormulas(record)
        Q, R = record.covariances(record.noise)
        chol_Q, measured = np.linalg.cholesky(Q), np.isfinite(record.outputs.T)
        # A state that is known exactly at the start would have no density.
        initial_std = np.maximum(record.initial_std, np.sqrt(Q.diagonal()))
        # These three bring the misfits of the start, the steps and the outputs to unit variance.
        self._start, self._steps = 1 / initial_std, np.linalg.inv(chol_Q)
        self._outputs = measured / np.sqrt(R)[:, None]
        self._y = np.where(measured, record.outputs.T, 0.0)
        samples = len(record.outputs)
        self._constant = float(
            np.log(self._start).sum()
            - (samples - 1) * np.log(chol_Q.diagonal()).sum()
            + np.log(self._outputs[measured]).sum()
            - 0.5 * math.log(2 * math.pi) * (samples * len(Q) + measured.sum())
        )

    def __call__(self, x: Floats, point: Floats) -> tuple[float, Floats, Floats]:
        """Return the log density, and its gradients by `x` and by `point`."""
        unknowns = self._record.unknowns
        values = unknowns.values(point)
        stepped, pull_step = self._formulas.step(x[:, :-1], values)
        observed, pull_observe = self._formulas.observe(x, values)
        first = self._start * (x[:, 0] - self._record.initial_mean)
        w, v = self._steps @ (x[:, 1:] - stepped), self._outputs * (self._y - observed)
        misfit = first @ first + np.vdot(w, w) + np.vdot(v, v)

        by_stepped = self._steps.T @ w
        by_x, through_outputs = pull_observe(self._outputs * v)
        by_earlier, through_steps = pull_step(by_stepped)
        by_x[:, :-1] += by_earlier
        by_x[:, 1:] -= by_stepped
        by_x[:, 0] -= self._start * first
        by_natural = through_outputs.sum(axis=1) + through_steps.sum(axis=1)
        return (
            float(self._constant - 0.5 * misfit + unknowns.log_prior(point)),
            by_x,
            by_natural * unknowns.slopes(point) + unknowns.prior_gradient(point),
        )

    def curvature(self, x: Floats, point: Floats) -> Curvature:
        unknowns, (n, samples) = self._record.unknowns, x.shape
        values, slopes = unknowns.values(point), unknowns.slopes(point)
        # Slopes of the scaled misfits, [time, misfit, state or parameter].
        steps = np.broadcast_to(self._steps[:, :, None], (n, n, samples - 1))
        F, G = _slopes(self._formulas.step(x[:, :-1], values)[1], steps)
        outputs = np.eye(len(self._outputs))[:, :, None] * self._outputs
        H, D = _slopes(self._formulas.observe(x, values)[1], outputs)
        G, D = G * slopes, D * slopes

        same, later = H.mT @ H, np.zeros((samples, n, n))
        same[:-1] += F.mT @ F
        same[1:] += self._steps.T @ self._steps
        same[0] += np.diag(self._start**2)
        later[:-1] = -self._steps.T @ F
        columns, band = np.concatenate([same, later], axis=1), np.zeros((2 * n, samples, n))
        for j in range(n):
            band[: 2 * n - j, :, j] = columns[:, j:, j].T
        cross = H.mT @ D
        cross[:-1] += F.mT @ G
        cross[1:] -= self._steps.T @ G
        return Curvature(
            L=np.asfortranarray(cholesky_banded(band.reshape(2 * n, -1), lower=True)),
            cross=cross.T,
            in_states=band[0].T,
            in_parameters=(G**2).sum(axis=(0, 1)) + (D**2).sum(axis=(0, 1)) + unknowns.spread**-2,
        )


def _slopes(pull_back: Pullback, weights: Floats) -> tuple[Floats, Floats]:
    by_x, by_p = zip(*map(pull_back, weights), strict=True)
    return np.moveaxis(np.array(by_x), -1, 0), np.moveaxis(np.array(by_p), -1, 0)

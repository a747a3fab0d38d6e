"""The marginalised unscented filter (Olivier 2017, Algs. 4 and 5, and section 4.4).

Only the p parameters have sigma points, 2p + 1 of the scaled symmetric set. Given the parameters,
the states are Gaussian, and their covariance goes through the model's Jacobian.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.marginal.linearisation import Linearised, linearisation
from structwatch.filters.estimators.signals import SAMPLES, Signals, Track
from structwatch.filters.lowlevel.elementary import LOG_TWO_PI

_REACH, _BETA = math.sqrt(3.0), 2.0


@dataclass(frozen=True)
class Marginal:
    """`mukf` is for a model that is linear in its states; `emukf` linearises any other in them."""

    kind: Literal["mukf", "emukf"] = "mukf"

    def __post_init__(self) -> None:
        if self.kind not in ("mukf", "emukf"):
            raise ValueError("kind must be one of mukf, emukf")

    def build(self, problem: Problem) -> Engine:
        if self.kind == "mukf" and not problem.joint.model.is_linear:
            raise ValueError("mukf needs a model that is linear in its states; use emukf or ukf")
        return MarginalEngine(problem)


class MarginalEngine(Engine):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._model = linearisation(self.joint)
        self._p = p = len(self.joint.names)
        reach = min(_REACH, math.sqrt(p)) or 1.0
        self._axes = reach * np.vstack([np.zeros(p), np.eye(p), -np.eye(p)])
        self._weight = 0.5 / reach**2
        self._centre_weight = _BETA - reach**2 / max(p, 1)

    def advance(self, signals: Signals, track: Track) -> int:
        mean, P, last_inputs, counts = self.belief
        with np.errstate(all="ignore"):
            for t, inputs in enumerate(signals.inputs):
                try:
                    if counts[SAMPLES]:
                        self._predict(signals, t)
                    self._correct(signals, track, t)
                except np.linalg.LinAlgError:
                    return t
                last_inputs[:] = inputs
                counts[SAMPLES] += 1
                track.mean[t], track.variance[t] = mean, np.abs(P.diagonal())
                if not math.isfinite(track.log_likelihood[t] + mean.sum() + P.trace()):
                    return t
        return len(signals.inputs)

    def _transform(self, g: Callable[[Floats], Linearised]) -> tuple[Floats, Floats, Floats]:
        """The mean and covariance of `g`, and its covariance with the joint vector (Eq. 4.8).

        Sums are taken about the centre point, whose own weight is negative beyond three
        parameters. That adds a term of fourth order, which keeps the covariance positive.
        """
        P, p, weight = self.belief.covariance, self._p, self._weight
        directions = _whitened(P[:p, :p], P[:p])[0]
        Gamma = P[p:, p:] - directions[:, p:].T @ directions[:, p:]
        offsets = self._axes @ directions
        Z, G = g(self.belief.mean + offsets)

        dZ, dG = Z[1:] - Z[0], G[1:] - G[0]
        shift, mean_G = weight * dZ.sum(axis=0), G[0] + weight * dG.sum(axis=0)
        G_Gamma = mean_G @ Gamma
        covariance = weight * dZ.T @ dZ + self._centre_weight * np.outer(shift, shift)
        covariance += G_Gamma @ mean_G.T + weight * (dG @ Gamma @ dG.mT).sum(axis=0)
        cross = weight * dZ.T @ offsets[1:]
        cross[:, p:] += G_Gamma
        return Z[0] + shift, (covariance + covariance.T) / 2, cross

    def _predict(self, signals: Signals, t: int) -> None:
        (mean, P, before, _), p, problem = self.belief, self._p, self.problem
        step = before, signals.inputs[t], float(problem.dt), self.substeps
        mean[p:], moved, cross = self._transform(lambda points: self._model.move(points, *step))
        loads = problem.loads * np.sqrt(signals.load_variance[t])
        P[p:, p:] = moved + problem.process_covariance + loads @ loads.T
        P[p:, :p], P[:p, p:] = cross[:, :p], cross[:, :p].T
        P[:p, :p] += np.diag(signals.learning[t] * self.free * self.drift_variance)

    def _correct(self, signals: Signals, track: Track, t: int) -> None:
        (mean, P, *_), p, inputs = self.belief, self._p, signals.inputs[t]
        expected, S, cross = self._transform(lambda points: self._model.measure(points, inputs))
        S += np.diag(signals.output_variance[t])
        track.innovation[t] = innovation = signals.outputs[t] - expected
        track.innovation_covariance[t] = S
        seen = ~np.isnan(signals.outputs[t])
        both, log_root = _whitened(S[seen][:, seen], np.column_stack([innovation, cross])[seen])
        whitened, W = both[:, 0], both[:, 1:].copy()
        track.whitened[t], track.whitened[t, seen] = 0.0, whitened
        track.log_likelihood[t] = -log_root - (whitened @ whitened + len(W) * LOG_TWO_PI) / 2

        # What the parameters may not take of the update is given back to their covariance.
        withheld = W[:, :p] * (1 - signals.learning[t] * self.free)
        P -= W.T @ W
        P[:p, :p] += withheld.T @ withheld
        W[:, :p] -= withheld
        mean += whitened @ W


def _whitened(covariance: Floats, rows: Floats) -> tuple[Floats, float]:
    """`rows` over the Cholesky factor of `covariance`, and the logarithm of its determinant."""
    if not len(rows):
        return rows, 0.0
    root = np.linalg.cholesky(covariance)
    solved = np.asarray(lapack.dtrtrs(root, rows, lower=1)[0], dtype=np.float64)
    return solved, float(np.log(root.diagonal()).sum())

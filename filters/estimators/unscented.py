"""The unscented Kalman filter with the scaled symmetric set: the default, and the fastest."""

import math

import numpy as np

from structwatch.filters.estimators import unscented_kernels
from structwatch.filters.estimators.engine import Engine, Problem
from structwatch.filters.estimators.joint import call_with_model
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.estimators.unscented_kernels import Scratch, Settings
from structwatch.filters.lanes import padded

# At root 3 the points match a Gaussian's fourth moment. The unscaled set's root n would put a
# tall building's points at a hundred times the stiffness, where its integration is unstable.
_REACH = math.sqrt(3.0)
_BETA = 2.0


class Unscented(Engine):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model, n = self.joint.model, self.joint.size
        states, outputs = len(model.states), len(model.output_columns)
        by_load = np.zeros((problem.loads.shape[1], padded(states)))
        by_load[:, :states] = problem.loads.T
        reach = min(_REACH, math.sqrt(n))
        self.settings = Settings(
            dt=float(problem.dt),
            substeps=self.substeps,
            reach=reach,
            centre_weight=_BETA - reach**2 / n,
            process_covariance=np.array(problem.process_covariance, dtype=np.float64, order="C"),
            loads=by_load,
            drift_variance=self.drift_variance,
            free=self.free,
        )
        self.scratch = Scratch.create(n, max(states, outputs))
        self.batch = self.joint.batch(self.scratch.spread.shape[1])

    def advance(self, signals: Signals, track: Track) -> int:
        if self.substeps != self.settings.substeps:
            self.settings = self.settings._replace(substeps=self.substeps)
        completed: int = call_with_model(
            unscented_kernels.advance,
            self.joint.model,
            self.belief,
            self.settings,
            self.batch,
            self.scratch,
            signals,
            track,
        )
        if completed < len(signals.learning):
            # A NaN in the padding would outlive the restart.
            for array in self.scratch:
                array.fill(0.0)
        return completed

"""The unscented Kalman filter over a joint vector."""

import math

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.estimators import unscented_kernels
from structwatch.filters.estimators.joint import Joint, call_with_model
from structwatch.filters.estimators.signals import Signals, Track
from structwatch.filters.estimators.unscented_kernels import Belief, Scratch, Settings
from structwatch.filters.lanes import padded

# At root 3 the points match a Gaussian's fourth moment. The unscaled set's root n would put a
# tall building's points at a hundred times the stiffness, where its integration is unstable.
_REACH = math.sqrt(3.0)
_BETA = 2.0


class Unscented:
    """The engine alone: it holds no belief, and takes the noise as it is told."""

    def __init__(
        self, joint: Joint, dt: float, loads: Floats, process_covariance: Floats | None = None
    ) -> None:
        self.joint = joint
        n, states, outputs = joint.size, len(joint.model.states), len(joint.model.output_columns)
        if process_covariance is None:
            process_covariance = np.zeros((states, states))
        by_load = np.zeros((loads.shape[1], padded(states)))
        by_load[:, :states] = loads.T
        reach = min(_REACH, math.sqrt(n))
        self.settings = Settings(
            dt=float(dt),
            substeps=joint.model.substeps(dt),
            reach=reach,
            centre_weight=_BETA - reach**2 / n,
            process_covariance=np.array(process_covariance, dtype=np.float64, order="C"),
            loads=by_load,
            drift_variance=np.array([each.drift**2 * dt for each in joint.estimated]),
            free=np.ones(len(joint.estimated)),
        )
        self._scratch = Scratch.create(n, max(states, outputs))
        self._batch = joint.batch(self._scratch.spread.shape[1])

    def prior(self, state_covariance: Floats) -> Belief:
        """The first guesses, and a structure at rest."""
        n, parameters = self.joint.size, len(self.joint.estimated)
        mean, covariance = np.zeros(n), np.zeros((n, n))
        mean[:parameters], variance = self.joint.prior()
        covariance[:parameters, :parameters] = np.diag(variance)
        covariance[parameters:, parameters:] = state_covariance
        inputs = len(self.joint.model.input_columns)
        return Belief(mean, covariance, np.zeros(inputs), np.zeros(2, dtype=np.int64))

    def configure(self, substeps: int, held: Flags) -> None:
        if substeps != self.settings.substeps:
            self.settings = self.settings._replace(substeps=substeps)
        self.settings.free[:] = ~held

    def empty_track(self, samples: int) -> Track:
        return Track.empty(samples, len(self.joint.model.output_columns), self.joint.size)

    def advance(self, belief: Belief, signals: Signals, track: Track) -> int:
        """Move `belief` through `signals`, filling `track`. Returns the samples completed.

        Fewer than were given means that the numbers broke, and `belief` with them.
        """
        completed: int = call_with_model(
            unscented_kernels.advance,
            self.joint.model,
            belief,
            self.settings,
            self._batch,
            self._scratch,
            signals,
            track,
        )
        if completed < len(signals.learning):
            # A NaN in the padding would outlive the restart.
            for array in self._scratch:
                array.fill(0.0)
        return completed

"""Monitoring of a model that has no parts, and so no explanations to try against each other.

A stiffness is lost once its estimate has fallen and the model fits again. If the model does not
fit again, the alarm is a mismatch, at the output that fits worst.
"""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.detection.detector import Detector
from structwatch.filters.detection.mismatches import NOWHERE, Mismatches
from structwatch.filters.detection.tick import Tick
from structwatch.filters.detection.trials import STIFFNESS_CHANGE

_CONFIRMING_TICKS, _RETRY_TICKS = 6, 30
# The noise is stated, so a residual above this is never healthy, even if the baseline had it.
_WORST_HEALTHY_RESIDUAL = 5.0


class OutputMismatches(Mismatches):
    """`unexplained_at` counts among the outputs."""

    def _raise_unexplained(self, tick: Tick) -> None:
        self.unexplained_at = int(self._baseline.residual_scores(tick.residuals)[:-1].argmax())
        self._board.raise_(
            "model_mismatch",
            self._output,
            f"The model does not explain the motion, most of all in {self._output}. Check the "
            "sensors and their stated noise, and look for a change that the equations leave out.",
        )

    def _drop_unexplained(self) -> None:
        if self.unexplained_at != NOWHERE:
            self._board.clear("model_mismatch", self._output)
        self.unexplained_at = NOWHERE

    @property
    def _output(self) -> str:
        model = self._joint.model
        return model.channels[int(model.output_columns[self.unexplained_at])].name


class StatedNoiseDetector(Detector):
    _mismatches_kind = OutputMismatches

    def begin(self, conditions: Floats) -> None:
        usual = self._baseline.log_residual
        np.minimum(usual, math.log(_WORST_HEALTHY_RESIDUAL), out=usual)
        super().begin(conditions)

    def review(self, tick: Tick, conditions: Floats, unbroken_ticks: int) -> None:
        scores = self._baseline.residual_scores(tick.residuals)
        self._compare(conditions)
        self.losses.count_tick()
        self.mismatches.count_tick(tick, scores)
        self._notice_change(tick, scores)
        if self.mismatches.normal_ticks:
            alike = self.losses.twinned(self._managed.engine.peaks())
            self.losses.raise_lasting(_CONFIRMING_TICKS, alike)
        elif self.mismatches.high_ticks % _RETRY_TICKS == _RETRY_TICKS - 1:
            self._unlearn()

    def call_trial_kernels(self) -> None:
        """This detector runs no trials."""

    def _unlearn(self) -> None:
        """Reset to the baseline, since errors learnt during a mismatch would outlast it."""
        self._managed.reset(self.healthy, self.healthy_covariance)
        variance = np.zeros(len(self.healthy))
        variance[self.losses.rows] = STIFFNESS_CHANGE
        self._managed.inflate(variance)

"""The pipeline of a model that states its own initial state and noise, such as `Equations`."""

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.conditioning.plain import PlainConditioner, StatedNoise
from structwatch.filters.detection.plain import PlainDetector
from structwatch.filters.detection.tick import Tick
from structwatch.filters.estimators.engine import Problem
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.contract import Model
from structwatch.filters.pipeline import Pipeline


class PlainPipeline(Pipeline):
    """It filters from the very first sample, since it has no levels to measure beforehand."""

    _conditioner_kind, _noise_kind, _detector_kind = PlainConditioner, StatedNoise, PlainDetector
    _ticks_at_start = 1

    def interrupt(self) -> None:
        super().interrupt()
        self._restart_motion(0.0)

    @staticmethod
    def _pose(model: Model, dt: float, loads: Floats) -> Problem:
        process = np.diag([(state.noise or 0.0) ** 2 for state in model.states])
        mean, std = _initial_state(model)
        return Problem(Joint(model), dt, loads, process, mean, np.diag(std**2))

    def _restart_motion(self, level: float) -> None:
        self.follower.set_states(*_initial_state(self.follower.joint.model))

    def _review_motion(self, level: float, drifts: Floats, tick: Tick) -> None:
        """Events and limits are about parts."""

    def _check_polarity(self) -> None:
        """The formulas say which way each sensor points."""

    def _learn_noise(self, tick: Tick) -> None:
        """It is stated."""


def _initial_state(model: Model) -> tuple[Floats, Floats]:
    states = model.states
    return np.array([s.initial for s in states]), np.array([s.std or 0.0 for s in states])

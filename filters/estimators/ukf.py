"""The textbook joint state and parameter UKF, for clean data whose noise is known."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.signals import Signals
from structwatch.filters.estimators.unscented import Unscented
from structwatch.filters.estimators.unscented_kernels import REPAIRS
from structwatch.filters.models.contract import Model
from structwatch.filters.samples import checked_samples


class EstimatorFailed(ArithmeticError):
    """The filter's numbers broke beyond repair."""


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Posterior histories. The first axis of each array is time."""

    mean: dict[str, Floats]
    """By name, each estimated parameter and each state."""
    std: dict[str, Floats]
    global_residual: Floats
    local_residuals: dict[str, Floats]
    log_likelihood: Floats


class UKF:
    """An unscented Kalman filter with additive noise, and no conditioning of the data.

    Every response channel of `model` must state its `noise`. The covariances are those of the
    model's states: `process_covariance` is added every sample, and `initial_covariance` surrounds
    a structure at rest.
    """

    def __init__(
        self,
        model: Model,
        sample_rate_hz: float,
        *,
        process_covariance: ArrayLike,
        initial_covariance: ArrayLike,
    ) -> None:
        self._model = model
        self._outputs = [model.channels[column] for column in model.output_columns]
        if unknown := [channel.name for channel in self._outputs if channel.noise is None]:
            raise ValueError(f"channel {unknown[0]} needs a noise; a Tracker would learn it")
        states = len(model.states)
        self._engine = Unscented(
            Joint(model),
            model.check_rate(sample_rate_hz),
            loads=np.zeros((states, 0)),
            process_covariance=_covariance("process_covariance", process_covariance, states),
        )
        initial = _covariance("initial_covariance", initial_covariance, states)
        self._belief = self._engine.prior(initial)

    @property
    def covariance_repairs(self) -> int:
        return int(self._belief.counts[REPAIRS])

    def run(self, samples: ArrayLike) -> Estimates:
        """Filter `samples[time, channel]`, going on from the last call. NaN is a missing response.

        On `EstimatorFailed` the filter is left as it was before the call.
        """
        block = checked_samples(samples, len(self._model.channels))
        inputs = block.take(self._model.input_columns, axis=1)
        if not np.isfinite(inputs).all():
            raise ValueError("the textbook filter needs every input sample; a Tracker does not")
        noise = np.array([channel.noise for channel in self._outputs], dtype=np.float64)
        signals = Signals(
            inputs=inputs,
            outputs=block.take(self._model.output_columns, axis=1),
            output_variance=np.tile(noise**2, (len(block), 1)),
            load_variance=np.zeros((len(block), 0)),
            learning=np.ones(len(block)),
        )
        belief = copy.deepcopy(self._belief)
        track = self._engine.empty_track(len(block))
        completed = self._engine.advance(belief, signals, track)
        if completed < len(block):
            raise EstimatorFailed(f"the estimate stopped being finite at sample {completed}")
        self._belief = belief

        joint = self._engine.joint
        mean, std = track.mean, np.sqrt(track.variance)
        logarithms = np.flatnonzero(joint.logarithmic)
        mean[:, logarithms] = np.exp(mean[:, logarithms])
        std[:, logarithms] *= mean[:, logarithms]
        names = [*joint.names, *(state.name for state in self._model.states)]
        channels = [channel.name for channel in self._outputs]
        return Estimates(
            mean=dict(zip(names, mean.T, strict=True)),
            std=dict(zip(names, std.T, strict=True)),
            global_residual=track.global_residual,
            local_residuals=dict(zip(channels, track.local_residual.T, strict=True)),
            log_likelihood=track.log_likelihood,
        )


def _covariance(name: str, given: ArrayLike, size: int) -> Floats:
    matrix = np.array(given, dtype=np.float64)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must be {size} by {size}, a row for each state of the model")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    unit = matrix / np.outer(scale, scale)
    if not np.isfinite(unit).all() or not np.allclose(unit, unit.T):
        raise ValueError(f"{name} must be finite and symmetric")
    if np.linalg.eigvalsh(unit)[0] < -1e-9:
        raise ValueError(f"{name} must be positive semi-definite")
    return matrix

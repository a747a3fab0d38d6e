"""An estimator alone, as in a textbook: for clean data whose noise is known."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine, Problem, Recipe
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.kalman.unscented import Unscented
from structwatch.filters.estimators.peaks import modes_of
from structwatch.filters.estimators.signals import REPAIRS, Signals, Track
from structwatch.filters.models.contract import Model
from structwatch.filters.samples import checked_samples
from structwatch.filters.status import Mode


class EstimatorFailed(ArithmeticError):
    """The estimate stopped being finite, and could not be repaired."""


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """Posterior histories. The first axis of each array is time."""

    mean: dict[str, Floats]
    """By name, each estimated parameter and each state."""
    std: dict[str, Floats]
    global_residual: Floats
    local_residuals: dict[str, Floats]
    log_likelihood: Floats
    modes: tuple[Mode, ...]
    """The posterior's peaks after the last sample, from a mixture or particle estimator."""
    effective_size: float | None
    noise: dict[str, float]
    """Each response's standard deviation: as stated, or as last learnt by a particle filter."""


class Filter:
    """A filter with additive noise, and no conditioning of the data. By default it is the UKF.

    Every response channel of `model` must state its `noise`. The covariances are those of the
    model's states: `process_covariance` is added every sample, and `initial_covariance` is that at
    the first. A model made of `Equations` has its own, which these replace.
    """

    def __init__(
        self,
        model: Model,
        sample_rate_hz: float,
        *,
        estimator: Recipe | None = None,
        process_covariance: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
    ) -> None:
        self._model, joint = model, Joint(model)
        self._outputs = [model.channels[column] for column in model.output_columns]
        if unknown := [channel.name for channel in self._outputs if channel.noise is None]:
            raise ValueError(f"channel {unknown[0]} needs a noise; a Tracker would learn it")
        self._noise = np.array([channel.noise for channel in self._outputs], dtype=np.float64)
        states = model.states
        problem = Problem(
            joint,
            dt=model.check_rate(sample_rate_hz),
            loads=np.zeros((len(states), 0)),
            process_covariance=_covariance(
                "process_covariance", process_covariance, [state.noise for state in states]
            ),
            initial_mean=np.array([state.initial for state in states]),
            initial_covariance=_covariance(
                "initial_covariance", initial_covariance, [state.std for state in states]
            ),
        )
        self._new_engine = partial(estimator.build if estimator else Unscented, problem)
        self._engine: Engine = self._new_engine()

    def __getstate__(self) -> dict[str, Any]:
        """Store the engine as its arrays, since a plain copy would detach their views."""
        return vars(self) | {"_engine": [array.copy() for array in _arrays(self._engine)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._engine = self._new_engine()
        _fill(self._engine, state["_engine"])

    @property
    def covariance_repairs(self) -> int:
        return int(self._engine.belief.counts[REPAIRS])

    def run(self, samples: ArrayLike) -> Estimates:
        """Filter `samples[time, channel]`, going on from the last call. NaN is a missing response.

        On `EstimatorFailed` the filter is left as it was before the call.
        """
        engine, block = self._engine, checked_samples(samples, len(self._model.channels))
        signals, track = self._signals(block), engine.empty_track(len(block))
        before = [array.copy() for array in _arrays(engine)]
        completed = engine.advance(signals, track)
        if completed < len(block):
            _fill(engine, before)
            raise EstimatorFailed(f"the estimate stopped being finite at sample {completed}")
        return self._estimates(track)

    def _signals(self, block: Floats) -> Signals:
        inputs = block.take(self._model.input_columns, axis=1)
        if not np.isfinite(inputs).all():
            raise ValueError("the textbook filter needs every input sample; a Tracker does not")
        return Signals(
            inputs=inputs,
            outputs=block.take(self._model.output_columns, axis=1),
            output_variance=np.tile(self._noise**2, (len(block), 1)),
            load_variance=np.zeros((len(block), 0)),
            learning=np.ones(len(block)),
        )

    def _estimates(self, track: Track) -> Estimates:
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
            modes=modes_of(self._engine),
            effective_size=self._engine.effective_size(),
            noise=dict(
                zip(channels, (self._noise * self._engine.noise_ratios()).tolist(), strict=True)
            ),
        )


def _arrays(engine: Engine) -> list[NDArray[Any]]:
    return [*engine.belief, *engine.arrays().values()]


def _fill(engine: Engine, values: list[NDArray[Any]]) -> None:
    for array, kept in zip(_arrays(engine), values, strict=True):
        array[...] = kept


def _covariance(name: str, given: ArrayLike | None, own_stds: list[float | None]) -> Floats:
    size = len(own_stds)
    if given is None:
        if None in own_stds:
            raise ValueError(f"this model needs a {name}, {size} by {size}")
        return np.diag(np.array(own_stds, dtype=np.float64) ** 2)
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

"""A record made ready for a batch method: its signals, and what is known of its noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from structwatch.filters.arrays import Floats
from structwatch.filters.batch.unknowns import Unknowns
from structwatch.filters.estimators.input_response import input_response
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.models.contract import Model

_FEWEST_SAMPLES = 50
_MOST_INPUT_MISSING = 0.02
# As in the tracker: how many times below the first mode the high-pass has its corner.
_CORNER_BELOW_LINEAR, _CORNER_BELOW_NONLINEAR = 20.0, 60.0
# First guesses, as shares of the signal.
_SENSOR_NOISE, _MODEL_ERROR = 0.1, 0.02


@dataclass(frozen=True, kw_only=True)
class PreparedRecord:
    """`x[t] = f(x[t - 1]) + w` and `y[t] = h(x[t]) + v` (Lund et al. 2021, Eqs. 5 and 6)."""

    joint: Joint
    unknowns: Unknowns
    dt: float
    substeps: int
    inputs: Floats
    outputs: Floats
    """[time, output], with NaN where a sample is missing."""
    initial_mean: Floats
    initial_std: Floats
    sources: Floats
    """[source, state, state]: the covariance of `w` from each source of noise, at a level of 1."""
    noise: Floats
    """The standard deviation of each output's noise, and then the level of each source."""
    unstated: Floats
    """[level, noise]: a row of the identity for each entry of `noise` that is only a guess."""

    def covariances(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the covariance of `w` and the diagonal of that of `v`. Leading axes are kept."""
        outputs = self.outputs.shape[1]
        return np.tensordot(noise[..., outputs:] ** 2, self.sources, 1), noise[..., :outputs] ** 2


def prepare(joint: Joint, unknowns: Unknowns, dt: float, samples: Floats) -> PreparedRecord:
    model = joint.model
    signals = _conditioned(model, dt, samples)
    rms = np.ma.masked_invalid(signals).std(axis=0).filled(0.0)
    columns = [*model.output_columns, *model.input_columns]
    stated = [model.channels[column].noise for column in columns]
    sources = [np.outer(load, load) for load in input_response(model, dt)[0].T]
    guesses = [_SENSOR_NOISE * rms[column] or 1.0 for column in columns]
    if model.states_own_noise:
        outputs = len(model.output_columns)
        stated[outputs:] = [noise or 0.0 for noise in stated[outputs:]]
        initial_std = np.array([state.std or 0.0 for state in model.states])
        sources.append(np.diag([(state.noise or 0.0) ** 2 for state in model.states]))
        stated.append(1.0)
        guesses.append(1.0)
    else:
        level = max(
            rms[column] * model.acceleration_scale(model.channels[column])
            for column in model.output_columns
        )
        sizes = level * np.array([state.size for state in model.states])
        initial_std = sizes
        # What the model leaves out disturbs each state in proportion to its usual rate of change.
        sources.append(np.diag((2 * math.pi * model.modes()[0][0] * dt * sizes) ** 2))
        stated.append(None)
        guesses.append(_MODEL_ERROR)
    return PreparedRecord(
        joint=joint,
        unknowns=unknowns,
        dt=dt,
        substeps=model.substeps(dt),
        inputs=signals.take(model.input_columns, axis=1),
        outputs=signals.take(model.output_columns, axis=1),
        initial_mean=np.array([state.initial for state in model.states]),
        initial_std=initial_std,
        sources=np.array(sources),
        noise=np.array([g if s is None else s for s, g in zip(stated, guesses, strict=True)]),
        unstated=np.eye(len(stated))[[noise is None for noise in stated]],
    )


def _conditioned(model: Model, dt: float, samples: Floats) -> Floats:
    """Bridge gaps in the inputs, and high-pass all of a structure's channels alike.

    A response that never changes comes from a dead sensor, and is left out.
    """
    if len(samples) < _FEWEST_SAMPLES:
        raise ValueError(
            f"a fit needs at least {_FEWEST_SAMPLES} samples; there are {len(samples)}"
        )
    signals, time = samples.copy(), np.arange(len(samples))
    for channel, signal in zip(model.channels, signals.T, strict=True):
        known = np.isfinite(signal)
        if channel.is_input and 1 - known.mean() > _MOST_INPUT_MISSING:
            raise ValueError(
                f"input {channel.name} lacks {1 - known.mean():.0%} of its samples, "
                f"and a fit can bridge {_MOST_INPUT_MISSING:.0%}"
            )
        if not (known.any() and np.ptp(signal[known])) and not channel.is_input:
            signal[:] = np.nan
            continue
        signal[:] = np.interp(time, time[known], signal[known])
        if not model.states_own_noise:
            below = _CORNER_BELOW_LINEAR if model.is_linear else _CORNER_BELOW_NONLINEAR
            pole = math.exp(-2 * math.pi * model.modes()[0][0] * dt / below)
            signal[:] = lfilter([1.0, -1.0], [1.0, -pole], signal - signal.mean())
        if not channel.is_input:
            signal[~known] = np.nan
    if np.isnan(signals[:, model.output_columns]).all():
        raise ValueError("no response channel moves in this record")
    return signals

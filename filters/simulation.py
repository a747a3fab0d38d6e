"""Records of a modelled structure, with damage at chosen times."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.joint import Batch, Joint, call_with_model, measure, move
from structwatch.filters.jit import kernel
from structwatch.filters.models.contract import Channel, Model
from structwatch.filters.samples import checked_samples
from structwatch.filters.wind.model import Windswept

# The excitation is known this many times a sample, and the integration is at least as fine, so that
# a filter is never tested on data made by its own discretisation.
_OVERSAMPLING = 4
_DEFAULT_NOISE = 0.05
# In periods of the first mode: how long a wind takes to rise, before its record begins.
_RISING_PERIODS = 30


@dataclass(frozen=True)
class Damage:
    """From `at_s` seconds on, `parameter` has `value`."""

    parameter: str
    at_s: float
    value: float


def simulate(
    model: Model,
    sample_rate_hz: float,
    seconds: float,
    *,
    damage: Sequence[Damage] = (),
    noise: float | None = None,
    level: float = 0.5,
    inputs: ArrayLike | None = None,
    seed: int = 0,
) -> Floats:
    """What the model's channels would record, as `samples[time, channel]`, starting from rest.

    The inputs are broadband and random, with an RMS of `level` m/s2; a force is that times its
    floor's mass. `inputs[time, input]` replaces them. Every channel gets white noise of `noise`
    times its RMS, by default 0.05. A building with no input channel gets a force on every floor.
    A `Windswept` one gets its wind, which is already blowing at the start; `level` is not used.

    `Equations` start from their initial state and get their process noise. `level` is in each
    input's own unit, and without `noise` each channel gets the noise that it states.
    """
    if not model.has_equations:
        raise ValueError("a modal model has no equations to simulate")
    dt = model.check_rate(sample_rate_hz)
    if not (math.isfinite(seconds) and round(seconds / dt) >= 1):
        raise ValueError("seconds must cover at least one sample")
    if not (0 <= (noise or 0.0) < math.inf and 0 <= level < math.inf):
        raise ValueError("noise and level must be 0 or more")
    if inputs is not None and not (model.states_own_noise or len(model.input_columns)):
        raise ValueError("the model has no input channel to take these inputs")
    if windswept := model.stated_wind():
        random = np.random.default_rng(seed)
        record = _in_wind(windswept, dt, round(seconds / dt), damage, random)
        return _measured(model, record, noise, random)
    if not (model.states_own_noise or len(model.input_columns)):
        floors = sorted({floor for part in model.parts for floor in part.floors} - {0})
        loaded = model.with_inputs([Channel(f"load on {f}", f, "force") for f in floors])
        record = simulate(
            loaded, sample_rate_hz, seconds, damage=damage, noise=noise, level=level, seed=seed
        )
        return record[:, : len(model.channels)]
    samples = round(seconds / dt)
    random = np.random.default_rng(seed)
    if inputs is None:
        excitation = level * _random_excitation(model, dt, samples, random)
    else:
        excitation = _interpolated(checked_samples(inputs, len(model.input_columns)), samples)

    record = np.empty((samples, len(model.channels)))
    record[:, model.input_columns] = driving = excitation[_OVERSAMPLING::_OVERSAMPLING]
    if model.states_own_noise:
        driving = driving if inputs is None else _padded(np.asarray(inputs), samples)
        record[:, model.input_columns] = driving
        record[:, model.output_columns] = _stepped_response(model, dt, driving, damage, random)
    else:
        record[:, model.output_columns] = _response(model, dt, excitation, damage)
    return _measured(model, record, noise, random)


def _measured(
    model: Model, record: Floats, noise: float | None, random: np.random.Generator
) -> Floats:
    if not np.all(np.abs(record) < 1e100):
        raise ValueError("the simulated structure collapsed: lower the level or the damage")
    if noise is None and model.states_own_noise:
        std = np.array([channel.noise or 0.0 for channel in model.channels])
    else:
        std = (_DEFAULT_NOISE if noise is None else noise) * np.sqrt(np.mean(record**2, axis=0))
    noisy: Floats = record + std * random.standard_normal(record.shape)
    return noisy


def _in_wind(
    model: Windswept, dt: float, samples: int, damage: Sequence[Damage], random: np.random.Generator
) -> Floats:
    rising = math.ceil(_RISING_PERIODS / model.modes()[0][0] / dt)
    length = samples + 2 * rising  # the interpolation rings where the forces end
    forces = model.wind.forces(dt, length, random)
    forces[:rising] *= np.linspace(0.0, 1.0, rising)[:, None]
    later = [replace(change, at_s=change.at_s + rising * dt) for change in damage]
    return _response(model.loaded, dt, _interpolated(forces, length), later)[rising:-rising]


def _random_excitation(
    model: Model, dt: float, samples: int, random: np.random.Generator
) -> Floats:
    """Noise that covers the model's modes and dies away well below the Nyquist frequency."""
    length = samples * _OVERSAMPLING + 1
    padded = 1 << length.bit_length()
    hz = np.fft.rfftfreq(padded, dt / _OVERSAMPLING)
    modes_hz = model.modes()[0]
    low, high = 0.001 / dt, 0.2 / dt
    if modes_hz.size:
        low, high = modes_hz[0] / 4, min(1.2 * modes_hz[-1], high)
    band = (hz / low) ** 2 / np.sqrt((1 + (hz / low) ** 4) * (1 + (hz / high) ** 12))
    white = random.standard_normal((len(model.input_columns), padded))
    shaped = np.fft.irfft(np.fft.rfft(white) * band)[:, :length].T
    sizes = [model.acceleration_scale(model.channels[column]) for column in model.input_columns]
    return np.ascontiguousarray(shaped / shaped.std(axis=0) / np.array(sizes))


def _interpolated(inputs: Floats, samples: int) -> Floats:
    """Band-limited interpolation of given inputs, which are zero once they end."""
    from scipy.signal import resample_poly  # slow to import, and seldom needed

    if not np.isfinite(inputs).all():
        raise ValueError("the inputs of a simulation must have no missing samples")
    padded = np.vstack([np.zeros(inputs.shape[1]), _padded(inputs, samples)])
    fine = resample_poly(padded, _OVERSAMPLING, 1, axis=0, window=("kaiser", 8.0))
    return np.ascontiguousarray(fine[: samples * _OVERSAMPLING + 1])


def _padded(inputs: Floats, samples: int) -> Floats:
    padded = np.zeros((samples, inputs.shape[1]))
    padded[: len(inputs)] = inputs[:samples]
    return padded


def _response(model: Model, dt: float, excitation: Floats, damage: Sequence[Damage]) -> Floats:
    samples = len(excitation) // _OVERSAMPLING
    outputs = np.empty((samples, len(model.output_columns)))
    for batch, start, stop in _intervals(model, dt, samples, damage):
        span = excitation[start * _OVERSAMPLING : stop * _OVERSAMPLING + 1]
        substeps = model.substeps(dt, batch.values[:, 0])
        call_with_model(_respond, model, batch, span, dt, substeps, outputs[start:stop])
    return outputs


def _stepped_response(
    model: Model, dt: float, inputs: Floats, damage: Sequence[Damage], random: np.random.Generator
) -> Floats:
    """Step a model that states its own noise once a sample. The first is its initial state."""
    inputs, outputs = (
        np.ascontiguousarray(inputs),
        np.empty((len(inputs), len(model.output_columns))),
    )
    process_noise = np.array([state.noise or 0.0 for state in model.states])
    state_noise = process_noise * random.standard_normal((len(inputs), len(model.states)))
    for batch, start, stop in _intervals(model, dt, len(inputs), damage):
        substeps = model.substeps(dt, batch.values[:, 0])
        call_with_model(
            _step, model, batch, inputs, state_noise, dt, substeps, start, outputs[:stop]
        )
    return outputs


def _intervals(
    model: Model, dt: float, samples: int, damage: Sequence[Damage]
) -> Iterator[tuple[Batch, int, int]]:
    """Yield a point with each interval's parameters, and the interval's first and end sample.

    An interval runs from one damage to the next.
    """
    batch, done = Joint(model).batch(1), 0
    batch.states[:] = [[state.initial] for state in model.states]
    for change in sorted(damage, key=lambda change: change.at_s):
        row = model.row_of(change.parameter)
        if not (math.isfinite(change.value) and 0 <= change.at_s < math.inf):
            raise ValueError(f"damage to {change.parameter} needs a finite value and a time")
        if model.parameters[row].positive and change.value < 0:
            raise ValueError(f"damage cannot make {change.parameter} negative")
        start = min(round(change.at_s / dt), samples)
        yield batch, done, start
        batch.values[row], done = change.value, start
    yield batch, done, samples


@kernel
def _step(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    batch: Batch,
    inputs: Floats,
    state_noise: Floats,
    dt: float,
    substeps: int,
    start: int,
    outputs: Floats,
) -> None:
    for t in range(start, outputs.shape[0]):
        if t:
            move(propagate, batch, inputs[t - 1], inputs[t], dt, substeps)
            for state in range(state_noise.shape[1]):
                batch.states[state, 0] += state_noise[t, state]
        measure(observe, batch, inputs[t])
        for output in range(outputs.shape[1]):
            outputs[t, output] = batch.outputs[output, 0]


@kernel
def _respond(
    propagate: Callable[..., None],
    observe: Callable[..., None],
    batch: Batch,
    excitation: Floats,
    dt: float,
    substeps: int,
    outputs: Floats,
) -> None:
    for t in range(outputs.shape[0]):
        for i in range(t * _OVERSAMPLING, (t + 1) * _OVERSAMPLING):
            move(propagate, batch, excitation[i], excitation[i + 1], dt / _OVERSAMPLING, substeps)
        measure(observe, batch, excitation[(t + 1) * _OVERSAMPLING])
        for output in range(outputs.shape[1]):
            outputs[t, output] = batch.outputs[output, 0]

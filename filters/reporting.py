"""A pipeline's state, put in the terms that its users know."""

import math

import numpy as np

from structwatch.filters.arrays import Floats
from structwatch.filters.estimators.engine import Engine
from structwatch.filters.pipeline import Pipeline
from structwatch.filters.status import (
    LEARNT_BELOW,
    Mode,
    ParameterEstimate,
    Phase,
    SensorHealth,
    Status,
)

# The share of a systematic error in the motion that ends up as bias in a stiffness.
_BIAS_SHARE = 0.25


def report(pipeline: Pipeline, sample_rate_hz: float) -> Status:
    follower, done = pipeline.filtering.follower, pipeline.filtering.commissioning.done
    model = follower.joint.model
    frequencies, damping = model.modes(follower.joint.values(follower.mean))
    tally, drifts = pipeline.filtering.tally()
    *local, overall = pipeline.filtering.recent.residuals(tally)
    outputs = [model.channels[column].name for column in model.output_columns.tolist()]
    temperature_c = pipeline.conditions.temperature_c
    parts = [part.name for part in model.parts]
    return Status(
        samples=pipeline.samples,
        phase=_phase(pipeline),
        baseline_progress=pipeline.filtering.commissioning.progress,
        parameters=_parameters(
            pipeline, 2 * np.pi * max(frequencies, default=0.0) / sample_rate_hz
        ),
        frequencies_hz=tuple(frequencies.tolist()),
        damping_ratios=tuple(damping.tolist()),
        global_residual=overall,
        local_residuals=dict(zip(outputs, local, strict=True)),
        peak_drifts_m=dict(zip(parts, pipeline.filtering.recent.peak_drifts(drifts), strict=True)),
        losses=pipeline.filtering.detector.losses.by_part() if done else {},
        limit_probabilities=pipeline.filtering.limits.probabilities(),
        sensors=_sensors(pipeline),
        temperature_c=None if math.isnan(temperature_c) else temperature_c,
        events=pipeline.events.listed(),
        event_count=pipeline.events.count,
        alarms=tuple(pipeline.board.firing),
        covariance_repairs=follower.repairs,
        restarts=pipeline.filtering.restarts,
        modes=modes_of(follower.engine),
        effective_size=follower.engine.effective_size(),
    )


def modes_of(engine: Engine) -> tuple[Mode, ...]:
    joint = engine.joint
    return tuple(
        Mode(
            weight=peak.weight,
            parameters=dict(zip(joint.names, joint.natural(peak.mean).tolist(), strict=True)),
        )
        for peak in engine.peaks()
    )


def _phase(pipeline: Pipeline) -> Phase:
    if not pipeline.filtering.commissioning.done:
        return "learning"
    return "quiet" if pipeline.filtering.quiet else "monitoring"


def _parameters(pipeline: Pipeline, highest_mode_rad: float) -> dict[str, ParameterEstimate]:
    joint, detector = pipeline.filtering.follower.joint, pipeline.filtering.detector
    mean = joint.natural(pipeline.filtering.follower.mean)
    wander = np.abs(pipeline.filtering.commissioning.baseline.wander.diagonal())
    variance = detector.variance + wander + _bias_variance(pipeline, highest_mode_rad)
    std = np.sqrt(variance) * np.where(joint.logarithmic, mean, 1.0)
    learnt = (
        pipeline.filtering.follower.variance
        < LEARNT_BELOW**2 * pipeline.filtering.follower.prior_variance
    )
    done = pipeline.filtering.commissioning.done
    healthy = joint.natural(detector.healthy).tolist() if done else [None] * len(mean)
    columns = joint.names, mean.tolist(), std.tolist(), healthy, learnt.tolist()
    return {
        name: ParameterEstimate(mean=value, std=doubt, baseline=baseline, learnt=is_learnt)
        for name, value, doubt, baseline, is_learnt in zip(*columns, strict=True)
    }


def _bias_variance(pipeline: Pipeline, highest_mode_rad: float) -> Floats:
    """Errors that the baseline shares, and which therefore widen `std` but no alarm's limits."""
    joint = pipeline.filtering.follower.joint
    model, variance = joint.model, np.zeros(len(joint.names))
    driven = {model.channels[column].floor for column in model.input_columns}
    # Joining an input's samples with straight lines weakens it by (omega dt)**2 / 12.
    weakening = min(highest_mode_rad**2 / 12, 0.2)
    for part, row in joint.stiffness_rows().items():
        variance[row] = (_BIAS_SHARE * pipeline.filtering.noise.model_error) ** 2
        if not driven.isdisjoint(model.parts[part].floors):
            variance[row] += (_BIAS_SHARE * weakening) ** 2
        variance[row] += pipeline.filtering.noise.stiffness_bias(part) ** 2
    return variance


def _sensors(pipeline: Pipeline) -> dict[str, SensorHealth]:
    noise = pipeline.filtering.noise.sensor_noise(pipeline.conditioner.meters.hiss)
    sensors, channels = pipeline.sensors, pipeline.filtering.follower.joint.model.channels
    columns = channels, sensors.excluded.tolist(), noise.tolist(), sensors.outliers.tolist()
    return {
        channel.name: SensorHealth(in_use=not excluded, noise=std, outliers=outliers)
        for channel, excluded, std, outliers in zip(*columns, strict=True)
    }

"""A floor's sensor that points the wrong way from the start, when no baseline can show it up."""

import math

import numpy as np

from structwatch.filters.arrays import Flags
from structwatch.filters.conditioning.levels import Levels
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.estimators.managed_filter import ManagedFilter
from structwatch.filters.estimators.signals import Signals

# Shares of a channel's power that the model fails to predict.
_POOR_FIT = 0.3
_IMPROVEMENT = 0.1


def reversed_channel(
    managed: ManagedFilter, noise: NoiseModel, window: Levels, excluded: Flags
) -> int | None:
    """If the fit is poor, the one channel whose reversal would make it many times better."""
    model = managed.joint.model
    outputs = model.output_columns
    if not np.any(
        (noise.unexplained > _POOR_FIT * window.slow_power[-1, outputs])[~excluded[outputs]]
    ):
        return None
    untaught = NoiseModel(model, np.sqrt(noise.errors.feedthrough))
    signals = untaught.empty_signals(len(window.values))
    untaught.weigh(window, excluded, signals)
    if signals.learning.mean() < 0.5:
        return None
    level = untaught.response_level(window, excluded, 0)
    flips = 1.0 - 2.0 * np.eye(len(outputs))
    errors = [
        _worst_error(managed, signals._replace(outputs=signals.outputs * flip), level)
        for flip in flips
    ]
    best = int(np.argmin(errors))
    better = errors[best] < _IMPROVEMENT * min(_worst_error(managed, signals, level), 1.0)
    return int(outputs[best]) if better else None


def _worst_error(running: ManagedFilter, signals: Signals, level: float) -> float:
    """The largest unpredicted share of any channel, once a fresh filter has had time to settle."""
    managed, samples = running.sibling(running.joint), len(signals.learning)
    managed.restart_motion(level)
    track = managed.empty_track(samples)
    if managed.advance(signals, track) < samples:
        return math.inf
    missed, power = (
        np.nansum(x[samples // 2 :] ** 2, axis=0) for x in (track.innovation, signals.outputs)
    )
    return float(np.max(missed / np.maximum(power, np.finfo(float).tiny)))

"""Trials: the last few seconds filtered again, under one explanation of what has changed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.conditioning.levels import Levels
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.detection.tick import COUNT, POWER, TOTAL, ratio, tally_residuals
from structwatch.filters.estimators.follower import Follower
from structwatch.filters.estimators.joint import Joint

_STATE_DOUBT = 0.15


@dataclass(frozen=True)
class Outcome:
    log_evidence: float
    """Minus infinity if the filter broke."""
    residuals: Floats
    """Over the window's second half: local residuals, then the global one per channel."""
    mean: Floats
    covariance: Floats
    """Of the running filter's joint vector, at the window's end."""
    probes: dict[str, tuple[float, float]]
    """Mean and standard deviation of each parameter that was freed for this trial."""
    deformation_rms: Floats


class Trials:
    """All trials of one window start from the same belief.

    `reference` is the parameters' mean and variance. `states` holds the running filter's estimate
    at the window's first sample, and each state's RMS over the window.
    """

    def __init__(
        self,
        running: Follower,
        noise: NoiseModel,
        window: Levels,
        excluded: Flags,
        reference: tuple[Floats, Floats],
        states: tuple[Floats, Floats],
    ) -> None:
        self._running = running
        self.model_error = noise.model_error
        self.reference, self._variance = reference
        self._signals = noise.empty_signals(len(window.values))
        noise.weigh(window, excluded, self._signals)
        self._signals.learning[:] = 1.0
        # From unknown states, a filter is sure of its parameters long before it is right.
        self._states = states[0], _STATE_DOUBT * states[1]

    def run(self, loosened: Floats | None = None, probes: Mapping[str, float] = {}) -> Outcome:
        """`loosened` adds to the parameters' variances; `probes` are freed with these spreads."""
        names = self._running.joint.names
        joint: Joint = self._running.joint.freeing(probes)
        follower = self._running.sibling(joint)
        shared = np.array([joint.names.index(name) for name in names], dtype=np.int64)
        mean, variance = joint.prior()
        mean[shared], variance[shared] = self.reference, self._variance
        if loosened is not None:
            variance[shared] += loosened
        follower.put_back(mean, np.diag(variance))
        follower.set_states(*self._states)

        samples = len(self._signals.learning)
        track = follower.empty_track(samples)
        finished = follower.advance(self._signals, track) == samples
        mean, covariance = follower.belief.mean, follower.belief.covariance
        kept = np.concatenate([shared, np.arange(len(joint.names), joint.size)])
        tally = tally_residuals(track.rows(samples // 2, samples if finished else 0))
        tally[COUNT, -1] = tally[POWER, -1]
        rows = {name: joint.names.index(name) for name in probes}
        return Outcome(
            log_evidence=float(track.log_likelihood.sum()) if finished else -math.inf,
            residuals=ratio(tally[TOTAL], tally[COUNT]),
            mean=mean[kept],
            covariance=covariance[np.ix_(kept, kept)],
            probes={
                name: (float(mean[row]), math.sqrt(abs(covariance[row, row])))
                for name, row in rows.items()
            },
            deformation_rms=np.hypot.reduce(track.mean[:, joint.deformation_rows])
            / math.sqrt(samples),
        )

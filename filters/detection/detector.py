"""Monitoring against the baseline: notice a change, find its cause, raise one alarm for it.

A change opens an inquiry. As samples gather, the inquiry holds hearings, each a diagnosis of
everything since the change. No stiffness alarm is raised until a hearing bears it out.
"""

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.conditioning.conditioner import Conditioner
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.baseline import Baseline
from structwatch.filters.detection.changes import Cusum
from structwatch.filters.detection.diagnosis import GAIN_SPREAD, Diagnosis, Finding, sensor_gain
from structwatch.filters.detection.losses import Losses
from structwatch.filters.detection.mismatches import Mismatches
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.detection.tick import Tick
from structwatch.filters.detection.trials import Trials
from structwatch.filters.estimators.follower import Follower
from structwatch.filters.estimators.joint import gain_name

HEARINGS = (2, 4, 8, 16)
"""Ticks after the change. Doubling keeps their whole cost near that of the last."""
_CLOSED = -1
_REVIEW_TICKS = 40
_SENSOR_RETRIAL_TICKS = 8
_RECOVERED_GAIN_ERROR = 0.08
_VARIANCE_AFTER_JUMP, _VARIANCE_AFTER_PUSH = 0.1**2, 0.04**2
_SMALLEST_MOVE = 0.02


class Detector:
    def __init__(
        self,
        follower: Follower,
        conditioner: Conditioner,
        noise: NoiseModel,
        sensors: Sensors,
        baseline: Baseline,
        board: AlarmBoard,
        stiffness_loss: float,
    ) -> None:
        self._follower, self._conditioner, self._noise = follower, conditioner, noise
        self._sensors, self._baseline = sensors, baseline
        self.losses = Losses(follower.joint, stiffness_loss, board)
        self.mismatches = Mismatches(follower.joint, baseline, board)
        self._rows = self.losses.rows
        self.jumps = Cusum(len(baseline.log_residual), allowance=1.5, threshold=6.0)
        self.pushes = Cusum(2 * len(self._rows), allowance=0.5, threshold=8.0)
        self.healthy, self.healthy_variance = follower.mean, follower.variance
        self.calm_mean, self.calm_variance = follower.mean, follower.variance
        """The parameters as they were before the present inquiry."""
        self.accepted = np.zeros(len(self._rows))
        """The changes of stiffness that earlier inquiries have accounted for."""
        self.inquiry_ticks = _CLOSED
        self.hearing_due = False
        self.idle_ticks = 0
        self.retrial_ticks = 0

    @property
    def calm(self) -> bool:
        return self.inquiry_ticks == _CLOSED and not self.mismatches.firing

    @property
    def variance(self) -> Floats:
        """The filter's, made honest by what the healthy structure showed."""
        baseline = self._baseline
        inflated = np.minimum(
            baseline.overconfidence * self._follower.variance, self._follower.prior_variance
        )
        return np.maximum(inflated, self._follower.variance) + baseline.wander

    def begin(self, conditions: Floats) -> None:
        self.calm_mean, self.calm_variance = self._follower.mean, self._follower.variance
        self._compare(conditions)

    def review(self, tick: Tick, conditions: Floats, unbroken_ticks: int) -> None:
        """Take an informative tick; the last `unbroken_ticks` can be filtered again."""
        scores = self._baseline.residual_scores(tick.residuals)
        self._compare(conditions)
        self.losses.count_tick()
        self.mismatches.count_tick(tick, scores)
        jumped = bool(self.jumps.add(scores).any()) and self.calm
        self._open_drift(tick, jumped)
        self._retry_sensors(unbroken_ticks)

        if self.inquiry_ticks != _CLOSED:
            self._pursue(unbroken_ticks)
        elif jumped or self._has_news():
            self.inquiry_ticks = self.idle_ticks = 0
            self.hearing_due = True
        else:
            self.idle_ticks += 1
            if self.calm and not self.jumps.evidence.any():
                self.calm_mean, self.calm_variance = self._follower.mean, self._follower.variance

    def _compare(self, conditions: Floats) -> None:
        self.healthy, self.healthy_variance = self._baseline.expected(conditions)
        self.losses.measure(self._follower.mean - self.healthy, self._change_variance())

    def _change_variance(self) -> Floats:
        variance: Floats = self.variance - self._baseline.wander + self.healthy_variance
        return variance

    def _open_drift(self, tick: Tick, jumped: bool) -> None:
        """Let a stiffness move freely once the data leave no doubt that it has."""
        pushes = (tick.pushes / np.sqrt(self._baseline.overconfidence))[self._rows]
        pushed = self.pushes.add(np.concatenate([pushes, -pushes])).reshape(2, -1).any(axis=0)
        if jumped or (pushed.any() and not self.mismatches.firing):
            variance = np.zeros(len(self.healthy))
            variance[self._rows] = _VARIANCE_AFTER_JUMP if jumped else _VARIANCE_AFTER_PUSH * pushed
            self._follower.loosen(variance)

    def _has_news(self) -> bool:
        if self.mismatches.firing:  # the estimates are restless then, and mostly mean nothing
            wait = HEARINGS[0] if self.losses.pending.any() else _REVIEW_TICKS
            return self.idle_ticks >= wait
        moved = np.abs(self.losses.log_loss + self.accepted)
        limit = np.maximum(4.0 * np.sqrt(self._change_variance()[self._rows]), _SMALLEST_MOVE)
        return bool(
            np.any(moved > limit) or self.losses.pending.any() or self.mismatches.high_ticks
        )

    def _pursue(self, unbroken_ticks: int) -> None:
        self.inquiry_ticks += 1
        ticks = min(self.inquiry_ticks, unbroken_ticks)
        last = self.inquiry_ticks >= HEARINGS[-1]
        awaited = self.hearing_due and self.losses.pending.any()
        if ticks >= HEARINGS[0] and (self.inquiry_ticks in HEARINGS or awaited):
            excluded = self._sensors.excluded
            known, joint = self.mismatches.nonlinearities, self._follower.joint
            trials = self._trials(ticks, excluded)
            self._act(Diagnosis(trials, joint, self._baseline, known, excluded).conclude(), last)
        elif last:
            self.inquiry_ticks = _CLOSED

    def _trials(self, ticks: int, excluded: Flags) -> Trials:
        window = self._conditioner.latest(ticks)
        return Trials(self._follower, self._noise, window, excluded, self._reference())

    def _reference(self) -> tuple[Floats, Floats]:
        """Mean and variance of the parameters if nothing new has happened."""
        mean, variance, rows = self.calm_mean.copy(), self.calm_variance.copy(), self._rows
        mean[rows] = self.healthy[rows] + self.accepted
        variance[rows] = (self.healthy_variance + self._baseline.filter_variance)[rows]
        return mean, variance

    def _act(self, finding: Finding, last: bool) -> None:
        follower, outcome = self._follower, finding.outcome
        # A pending alarm gets one hearing out of turn, and after that waits for the regular ones.
        self.hearing_due = not self.losses.pending.any()
        if not np.isfinite(outcome.log_evidence):
            self.inquiry_ticks = _CLOSED
            return
        if finding.cause == "sensor" and finding.culprit is not None:
            self._sensors.distrust(finding.culprit, finding.size, finding.rivals)
            mean, variance = self._reference()
            follower.put_back(mean, np.diag(variance))
            follower.restart_motion(
                self._noise.response_level(self._conditioner.latest(1), self._sensors.excluded)
            )
            self.mismatches.explain_otherwise()
            self.losses.likely_ticks[:] = 0
            self.inquiry_ticks = _CLOSED
            return
        self.mismatches.record(finding)
        if finding.cause != "unclear" or last:
            self.losses.confirm(finding, self.healthy)
        if finding.cause == "stiffness" and finding.culprit is not None:
            # Knowing that one part changed says more than the filter can, with all of them loose.
            row = follower.joint.stiffness_rows()[finding.culprit]
            if outcome.covariance[row, row] < follower.variance[row] / 2:
                follower.put_back(outcome.mean, outcome.covariance)
        if last or finding.cause == "nonlinearity":
            mean = outcome.mean if self.mismatches.firing else follower.mean
            self.accepted = (mean - self.healthy)[self._rows]
            self.inquiry_ticks = _CLOSED

    def _retry_sensors(self, unbroken_ticks: int) -> None:
        """Take a miscalibrated channel back once its gain is surely right again."""
        sensors = self._sensors
        self.retrial_ticks = self.retrial_ticks + 1 if sensors.miscalibrated.any() else 0
        if min(self.retrial_ticks, unbroken_ticks) < _SENSOR_RETRIAL_TICKS:
            return
        self.retrial_ticks = 0
        for column in np.flatnonzero(sensors.miscalibrated & ~sensors.broken).tolist():
            channel, excluded = self._follower.joint.model.channels[column], sensors.excluded
            excluded[column] = False
            trials = self._trials(_SENSOR_RETRIAL_TICKS, excluded)
            gain, std = sensor_gain(
                trials.run(probes={gain_name(channel.name): GAIN_SPREAD}), channel
            )
            if abs(gain - 1.0) + std < _RECOVERED_GAIN_ERROR:
                sensors.trust(column)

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
from structwatch.filters.detection.trials import Outcome, Trials
from structwatch.filters.estimators.follower import Follower
from structwatch.filters.estimators.joint import gain_name

# Ticks after the change. The wait doubles, which keeps the whole cost near that of the last.
_FIRST_HEARING, LAST_HEARING = 2, 16
_SUDDEN_TICKS = 6
_CLOSED = -1
_REVIEW_TICKS = 40
_SENSOR_RETRIAL_TICKS = 8
_RECOVERED_GAIN_ERROR = 0.08
_VARIANCE_AFTER_SUDDEN, _VARIANCE_AFTER_GRADUAL = 0.1**2, 0.04**2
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
        states = len(follower.joint.model.states)
        self.first_states, self.state_power = np.zeros((2, LAST_HEARING, states))
        """For each recent tick, the states at its first sample and their mean squares."""
        self.inquiry_ticks = _CLOSED
        self.next_hearing = _FIRST_HEARING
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

    def remember(self, states: Floats) -> None:
        """Take the estimated `states[time, state]` of every tick, for trials to start from."""
        self.first_states[:-1], self.state_power[:-1] = self.first_states[1:], self.state_power[1:]
        self.first_states[-1] = states[0]
        self.state_power[-1] = np.einsum("ti,ti->i", states, states) / len(states)

    def review(self, tick: Tick, conditions: Floats, unbroken_ticks: int) -> None:
        """Take an informative tick; the last `unbroken_ticks` can be filtered again."""
        scores = self._baseline.residual_scores(tick.residuals)
        self._compare(conditions)
        self.losses.count_tick()
        self.mismatches.count_tick(tick, scores)
        began_ago = self._notice_change(tick, scores)
        self._retry_sensors(unbroken_ticks)

        if self.inquiry_ticks != _CLOSED:
            self.inquiry_ticks += 1
            self._pursue(unbroken_ticks)
        elif began_ago or self._has_news():
            # The tick in which the change came is left out: part of it is from before.
            self.inquiry_ticks, self.idle_ticks = max(began_ago - 1, 0), 0
            self.next_hearing, self.hearing_due = _FIRST_HEARING, True
            self._pursue(unbroken_ticks)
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

    def _notice_change(self, tick: Tick, scores: Floats) -> int:
        """Let a stiffness move freely once the data leave no doubt that it has.

        Returns how many ticks ago a sudden change began, or 0 if there was none.
        """
        pushes = (tick.pushes / np.sqrt(self._baseline.overconfidence))[self._rows]
        pushed = self.pushes.add(np.concatenate([pushes, -pushes]))
        jumped = self.jumps.add(scores) & self.calm
        if self.mismatches.firing or not (pushed.any() or jumped.any()):
            return 0
        ago = int(np.concatenate([self.pushes.ticks[pushed], self.jumps.ticks[jumped]]).min())
        sudden = ago <= _SUDDEN_TICKS
        variance = np.zeros(len(self.healthy))
        variance[self._rows] = (pushed.reshape(2, -1).any(axis=0) | jumped.any()) * (
            _VARIANCE_AFTER_SUDDEN if sudden else _VARIANCE_AFTER_GRADUAL
        )
        self._follower.loosen(variance)
        return ago if sudden else 0

    def _has_news(self) -> bool:
        if self.mismatches.firing:  # the estimates are restless then, and mostly mean nothing
            wait = _FIRST_HEARING if self.losses.pending.any() else _REVIEW_TICKS
            return self.idle_ticks >= wait
        moved = np.abs(self.losses.log_loss + self.accepted)
        limit = np.maximum(4.0 * np.sqrt(self._change_variance()[self._rows]), _SMALLEST_MOVE)
        return bool(
            np.any(moved > limit) or self.losses.pending.any() or self.mismatches.high_ticks
        )

    def _pursue(self, unbroken_ticks: int) -> None:
        ticks = min(self.inquiry_ticks, unbroken_ticks)
        last = self.inquiry_ticks >= LAST_HEARING
        awaited = self.hearing_due and self.losses.pending.any()
        if ticks >= _FIRST_HEARING and (self.inquiry_ticks >= self.next_hearing or awaited):
            self.next_hearing = min(2 * self.inquiry_ticks, LAST_HEARING)
            excluded = self._sensors.excluded
            known, joint = self.mismatches.nonlinearities, self._follower.joint
            trials = self._trials(ticks, excluded)
            self._act(Diagnosis(trials, joint, self._baseline, known, excluded).conclude(), last)
        elif last:
            self.inquiry_ticks = _CLOSED

    def _trials(self, ticks: int, excluded: Flags) -> Trials:
        window = self._conditioner.latest(ticks)
        states = self.first_states[-ticks], np.sqrt(self.state_power[-ticks:].mean(axis=0))
        return Trials(self._follower, self._noise, window, excluded, self._reference(), states)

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
        if finding.cause == "stiffness" and not self.mismatches.firing:
            self._adopt_if_better(outcome)
        if finding.cause != "unclear" or last:
            self.losses.confirm(finding, self.healthy)
        if last or finding.cause == "nonlinearity":
            mean = outcome.mean if self.mismatches.firing else follower.mean
            self.accepted = mean[self._rows] - self.healthy[self._rows]
            self.inquiry_ticks = _CLOSED

    def _adopt_if_better(self, outcome: Outcome) -> None:
        """A trial knows when the change came, while the running filter is still catching up."""
        follower, rows = self._follower, self._rows
        variance = outcome.covariance.diagonal()[rows] * self._baseline.overconfidence[rows]
        if np.any((outcome.mean[rows] - follower.mean[rows]) ** 2 > 9.0 * variance):
            follower.adopt(outcome.mean, outcome.covariance)
            self.losses.measure(follower.mean - self.healthy, self._change_variance())
            self.losses.count_tick()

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

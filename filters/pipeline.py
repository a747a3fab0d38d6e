"""The stages between a structure's samples and its alarms, and the order in which they run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats
from structwatch.filters.conditioning.conditioner import Conditioner
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.commissioning import Commissioning
from structwatch.filters.detection.conditions import Conditions
from structwatch.filters.detection.detector import Detector
from structwatch.filters.detection.events import Events
from structwatch.filters.detection.inquiry import LAST_HEARING
from structwatch.filters.detection.limits import Limit, Limits
from structwatch.filters.detection.polarity import reversed_channel
from structwatch.filters.detection.recent import Recent
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.detection.tick import Tick, largest_sizes, samples_in_tick, tally_residuals
from structwatch.filters.estimators.engine import Problem, Recipe
from structwatch.filters.estimators.follower import Follower
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.linear import input_response
from structwatch.filters.models.contract import Model

# In ticks.
_QUIET_AFTER = 6
_RECOVERED_AFTER = 20
_STATES_FOUND_AFTER = 2


class Pipeline:
    """Samples are conditioned and filtered as they come. All else waits for the tick's end."""

    _conditioner_kind, _noise_kind, _detector_kind = Conditioner, NoiseModel, Detector
    _ticks_at_start = 0
    _patience = 1
    """How many times longer than usual the estimator is given to converge."""

    def __init__(
        self,
        model: Model,
        sample_rate_hz: float,
        baseline_s: float,
        stiffness_loss: float,
        limits: tuple[Limit, Limit],
        estimator: Recipe | None,
    ) -> None:
        dt = model.check_rate(sample_rate_hz)
        self._rate, self._linear = sample_rate_hz, model.is_linear
        self._tick_samples = ticks = samples_in_tick(model, sample_rate_hz)
        input_loads, feedthrough = input_response(model, dt)
        loads = np.hstack([input_loads, dt * model.disturbances])

        self.board = AlarmBoard()
        self.conditioner = self._conditioner_kind(model, dt, ticks, LAST_HEARING - 1)
        self.sensors = Sensors(model, self.board)
        self.noise = self._noise_kind(model, feedthrough)
        self.follower = Follower(self._pose(model, dt, loads), estimator)
        self.conditions = Conditions()
        self._baseline_ticks, self._stiffness_loss = baseline_s / (ticks * dt), stiffness_loss
        self._commission()
        self.limits = Limits(self.follower, self.board, *limits)
        self.events = Events(self.follower, self.conditioner)
        self.recent = Recent(len(model.output_columns), len(model.parts))

        self.signals = self.noise.empty_signals(ticks)
        self.track = self.follower.empty_track(ticks)
        self.samples = 0
        self.filled = 0
        self.filtered = 0
        """Rows of this tick that have come, and those of them that were filtered."""
        self.unbroken_ticks = self._ticks_at_start
        """Since the motion was restarted. The first only measures levels; it is not filtered."""
        self.dull_ticks = _QUIET_AFTER
        self.restarts = 0
        self.good_mean, self.good_covariance = self.follower.mean, self.follower.covariance
        self.witness: Callable[[Pipeline], None] | None = None
        """Is shown each tick, whole or interrupted, while its rows still stand."""

    @property
    def room(self) -> int:
        """The samples that this tick still needs."""
        return self._tick_samples - self.filled

    @property
    def quiet(self) -> bool:
        return self.dull_ticks >= _QUIET_AFTER

    def take(self, samples: Floats) -> None:
        """No more than `room` samples."""
        start, stop = self.filled, self.filled + len(samples)
        levels = self.conditioner.condition(samples, start)
        if self.unbroken_ticks:
            signals = self.signals.rows(start, stop)
            self.noise.weigh(levels, self.sensors.excluded, signals)
            self.filtered += self.follower.advance(signals, self.track.rows(start, stop))
            if self.filtered < stop:
                self._fail(self.samples + self.filtered - start)
        self.filled, self.samples = stop, self.samples + len(samples)
        if not self.room:
            self._show_tick()
            self._end_tick()

    def interrupt(self) -> None:
        self._show_tick()
        self.recent.add(*self.tally())
        self.events.close(self.samples / self._rate)
        self.conditioner.restart()
        self.filled = self.filtered = 0
        self.unbroken_ticks = self._ticks_at_start

    def relearn_baseline(self) -> None:
        self.board.now_s = self.samples / self._rate
        for alarm in list(self.board.firing):
            if alarm.kind in ("stiffness_loss", "model_mismatch"):
                self.board.clear(alarm.kind, alarm.location)
        for column in np.flatnonzero(self.sensors.miscalibrated).tolist():
            self.sensors.trust(column)
        self.follower.hold(self.follower.joint.blind_without(self.sensors.excluded))
        self.follower.loosen(self.follower.prior_variance / 16)
        self.noise.largest_misfit[:] = 1.0
        self._commission()

    def rehearse(self) -> None:
        """Call every kernel that monitoring needs. This pipeline is of no further use."""
        for _ in range(2):
            self.take(np.zeros((self.room, len(self.follower.joint.model.channels))))
        tick = replace(self._summarise(self.tally()[0]), weight=1.0)
        self.unbroken_ticks += _STATES_FOUND_AFTER
        self._learn_noise(tick)
        self.recent.residuals(self.tally()[0])
        with np.errstate(all="ignore"):
            self.detector.review(tick, self.conditions.lagged, 0)
            self.detector.rehearse_trial()

    def arrays(self) -> dict[str, NDArray[Any]]:
        """State that not every pipeline has. A checkpoint reads and writes these in place."""
        return self.follower.arrays()

    def tally(self) -> tuple[Floats, Floats]:
        """Residuals and peak drifts of this tick so far."""
        track = self.track.rows(0, self.filtered)
        joint = self.follower.joint
        drifts = joint.model.deformations(track.mean[:, len(joint.names) :])
        return tally_residuals(track), largest_sizes(drifts)

    @staticmethod
    def _pose(model: Model, dt: float, loads: Floats) -> Problem:
        sizes = np.diag([state.size**2 for state in model.states])
        return Problem(Joint(model), dt, loads, 0.0 * sizes, np.zeros(len(sizes)), sizes)

    def _restart_motion(self, level: float) -> None:
        self.follower.restart_motion(level)

    def _show_tick(self) -> None:
        if self.witness and self.filled:
            self.witness(self)

    def _commission(self) -> None:
        self.commissioning = Commissioning(
            self.follower, self.board, self._baseline_ticks, self._tick_samples, self._patience
        )
        self.detector = self._detector_kind(
            self.follower,
            self.conditioner,
            self.noise,
            self.sensors,
            self.commissioning.baseline,
            self.board,
            self._stiffness_loss,
        )

    def _fail(self, sample: int) -> None:
        """Go back to the last good parameters. The motion restarts when this tick ends."""
        self.follower.put_back(self.good_mean, self.good_covariance)
        self._restart_motion(0.0)
        self.restarts += 1
        self.unbroken_ticks = 0
        self.board.now_s = sample / self._rate
        self.board.raise_(
            "estimator_failed",
            "",
            "The filter broke down and was restarted from its last good estimate. "
            "If this repeats, check the model and the channels' units.",
        )

    def _end_tick(self) -> None:
        follower, sensors = self.follower, self.sensors
        follower.focus(near=self.good_mean if self.commissioning.converged else None)
        if self.unbroken_ticks and follower.has_run_away:
            self._fail(self.samples)
        self.board.now_s = self.samples / self._rate
        tally, drifts = self.tally()
        self.recent.add(tally, drifts)
        sensors.review(self.conditioner.verdicts)
        level = self.noise.response_level(self.conditioner.past, sensors.excluded)
        if self.unbroken_ticks:
            tick = self._summarise(tally)
            self._review_motion(level, drifts, tick)
            self._learn(tick, level)
            if not self._linear:
                follower.tether(level)
        else:
            self._restart_motion(level)
        if self.unbroken_ticks == _RECOVERED_AFTER:
            self.board.clear("estimator_failed", "")
        follower.hold(follower.joint.blind_without(sensors.excluded))
        self.good_mean, self.good_covariance = follower.mean, follower.covariance
        self.conditioner.next_tick()
        self.unbroken_ticks += 1
        self.filled = self.filtered = 0

    def _review_motion(self, level: float, drifts: Floats, tick: Tick) -> None:
        start_s = (self.samples - self._tick_samples) / self._rate
        self.events.review(start_s, self.board.now_s, level, drifts, tick.informative)
        self.limits.review(self.signals, self.track)

    def _check_polarity(self) -> None:
        window = self.conditioner.latest(LAST_HEARING)
        column = reversed_channel(self.follower, self.noise, window, self.sensors.excluded)
        if column is not None:
            self.sensors.distrust(column, gain=-1.0, rivals=[])
            self.noise.forget()
            self._commission()
            self.commissioning.start_again()

    def _summarise(self, tally: Floats) -> Tick:
        follower = self.follower
        drifted = follower.drift_variance * self.signals.learning.sum()
        removed = self.good_covariance.diagonal() + drifted - follower.variance
        return Tick.summarise(self.signals, tally, follower.mean - self.good_mean, removed)

    def _learn(self, tick: Tick, level: float) -> None:
        noise = self.noise
        self.detector.remember(self.track.mean)
        self.dull_ticks = 0 if tick.informative else self.dull_ticks + 1
        if tick.informative:
            self.conditions.follow(level)
        if not self.commissioning.done and self.unbroken_ticks % LAST_HEARING == 0:
            self._check_polarity()
        commissioning, detector = self.commissioning, self.detector
        if not commissioning.done:
            commissioning.advance(tick, self.conditions.lagged)
            if commissioning.done:
                noise.commission(self.conditioner.past)
                detector.begin(self.conditions.lagged)
        elif tick.informative:
            detector.review(tick, self.conditions.lagged, self.unbroken_ticks)
        self._learn_noise(tick)

    def _learn_noise(self, tick: Tick) -> None:
        noise, detector = self.noise, self.detector
        if self.unbroken_ticks > _STATES_FOUND_AFTER:
            noise.learn_floor(tick.innovation_power, may_rise=detector.calm)
        if tick.weight and detector.calm:
            rate = tick.weight * self.commissioning.noise_learning_rate
            noise.learn_misfit(tick.residuals[:-1], self.conditioner.past, rate)

"""The whole pipeline for one structure: samples in, estimates and alarms out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from structwatch.filters.arrays import Floats
from structwatch.filters.conditioning.conditioner import Conditioner
from structwatch.filters.conditioning.noise import NoiseModel
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.baseline import AMPLITUDE
from structwatch.filters.detection.commissioning import Commissioning
from structwatch.filters.detection.detector import LAST_HEARING, Detector
from structwatch.filters.detection.recent import Recent
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.detection.tick import Tick, samples_in_tick, tally_residuals
from structwatch.filters.estimators.follower import Follower
from structwatch.filters.estimators.joint import Joint
from structwatch.filters.estimators.linear import input_response
from structwatch.filters.models.contract import Model
from structwatch.filters.samples import checked_samples
from structwatch.filters.status import Alarm, ParameterEstimate, Phase, Status

# In ticks.
_CONDITIONS_MEMORY = 6
_QUIET_AFTER = 6
_RECOVERED_AFTER = 20
_STATES_FOUND_AFTER = 2


class Tracker:
    """Follows a structure from first guesses through commissioning to alarms.

    It learns the noise by itself. `baseline_s` is the seconds of informative motion from which it
    learns the healthy state, and `stiffness_loss` the share lost that matters. Its results depend
    on the samples alone: on no clock, and not on how they are cut into blocks.
    """

    def __init__(
        self,
        model: Model,
        sample_rate_hz: float,
        *,
        baseline_s: float = 60.0,
        stiffness_loss: float = 0.10,
    ) -> None:
        self._model, self._rate, dt = model, sample_rate_hz, model.check_rate(sample_rate_hz)
        if not 0 < baseline_s < math.inf:
            raise ValueError("baseline_s must be above 0")
        if not 0 < stiffness_loss < 1:
            raise ValueError("stiffness_loss must lie between 0 and 1")
        self._tick_samples = ticks = samples_in_tick(model, self._rate)
        joint = Joint(model)
        self._deformations = [len(joint.names) + part.deformation for part in model.parts]
        input_loads, feedthrough = input_response(model, dt)

        self._board = AlarmBoard()
        self._conditioner = Conditioner(model, dt, ticks, LAST_HEARING - 1)
        self._sensors = Sensors(model, self._board)
        self._noise = NoiseModel(model, feedthrough)
        self._follower = Follower(joint, dt, np.hstack([input_loads, dt * model.disturbances]))
        self._commissioning = Commissioning(self._follower, baseline_s / (ticks * dt), ticks)
        self._detector = Detector(
            self._follower,
            self._conditioner,
            self._noise,
            self._sensors,
            self._commissioning.baseline,
            self._board,
            stiffness_loss,
        )
        self._recent = Recent(len(model.output_columns), len(model.parts))
        self._signals = self._noise.empty_signals(ticks)
        self._track = self._follower.empty_track(ticks)

        self._samples = 0
        self._filled = 0
        self._filtered = 0
        self._unbroken_ticks = 0
        """Since the motion was restarted. The first only measures levels; it is not filtered."""
        self._dull_ticks = _QUIET_AFTER
        self._restarts = 0
        self._conditions = np.full(2, np.nan)
        self._good_mean, self._good_covariance = self._follower.mean, self._follower.covariance

    def process(self, samples: ArrayLike) -> list[Alarm]:
        """Take `samples[time, channel]`, with NaN for a missing one.

        Returns the alarms that were raised, and those that were cleared, which have an `end_s`.
        """
        block = checked_samples(samples, len(self._model.channels))
        while len(block):
            room = self._tick_samples - self._filled
            self._filter(block[:room])
            block = block[room:]
            if self._filled == self._tick_samples:
                self._end_tick()
        return self._board.take_changes()

    def interrupt(self) -> None:
        """The next sample does not follow from the last. Parameters and baseline carry over."""
        self._recent.add(*self._tally())
        self._conditioner.restart()
        self._filled = self._filtered = self._unbroken_ticks = 0

    def warm_up(self) -> None:
        """Compile or load the kernels now, and not at the first samples."""
        scratch = Tracker(self._model, self._rate)
        scratch.process(np.zeros((2 * self._tick_samples, len(self._model.channels))))

    def status(self) -> Status:
        model, joint, detector = self._model, self._follower.joint, self._detector
        done = self._commissioning.done
        mean = joint.natural(self._follower.mean)
        std = np.sqrt(detector.variance) * np.where(joint.logarithmic, mean, 1.0)
        healthy = joint.natural(detector.healthy).tolist() if done else [None] * len(mean)
        frequencies, damping = model.modes(joint.values(self._follower.mean))
        tally, drifts = self._tally()
        *local, overall = self._recent.residuals(tally)
        outputs = [model.channels[column].name for column in model.output_columns]
        parts = [part.name for part in model.parts]
        phase: Phase = "monitoring" if done else "learning"
        return Status(
            samples=self._samples,
            phase="quiet" if done and self._dull_ticks >= _QUIET_AFTER else phase,
            parameters={
                name: ParameterEstimate(mean=float(mean[i]), std=float(std[i]), baseline=healthy[i])
                for i, name in enumerate(joint.names)
            },
            frequencies_hz=tuple(frequencies.tolist()),
            damping_ratios=tuple(damping.tolist()),
            global_residual=overall,
            local_residuals=dict(zip(outputs, local, strict=True)),
            peak_drifts_m=dict(zip(parts, self._recent.peak_drifts(drifts), strict=True)),
            alarms=tuple(self._board.firing),
            covariance_repairs=self._follower.repairs,
            restarts=self._restarts,
        )

    def _filter(self, samples: Floats) -> None:
        start, stop = self._filled, self._filled + len(samples)
        levels = self._conditioner.condition(samples, start)
        if self._unbroken_ticks:
            signals = self._signals.rows(start, stop)
            self._noise.weigh(levels, self._sensors.excluded, signals)
            self._filtered += self._follower.advance(signals, self._track.rows(start, stop))
            if self._filtered < stop:
                self._fail(self._samples + self._filtered - start)
        self._filled, self._samples = stop, self._samples + len(samples)

    def _fail(self, sample: int) -> None:
        """Go back to the last good parameters. The motion restarts when this tick ends."""
        self._follower.put_back(self._good_mean, self._good_covariance)
        self._restarts += 1
        self._unbroken_ticks = 0
        self._board.now_s = sample / self._rate
        self._board.raise_(
            "estimator_failed",
            "",
            "The filter broke down and was restarted from its last good estimate. "
            "If this repeats, check the model and the channels' units.",
        )

    def _tally(self) -> tuple[Floats, Floats]:
        """Residuals and peak drifts of this tick so far."""
        track = self._track.rows(0, self._filtered)
        return tally_residuals(track), np.abs(track.mean[:, self._deformations]).max(0, initial=0.0)

    def _end_tick(self) -> None:
        follower, sensors = self._follower, self._sensors
        if self._unbroken_ticks and follower.has_run_away:
            self._fail(self._samples)
        self._board.now_s = self._samples / self._rate
        tally, drifts = self._tally()
        self._recent.add(tally, drifts)
        sensors.review(self._conditioner.verdicts)
        level = self._noise.response_level(self._conditioner.latest(1), sensors.excluded)
        if self._unbroken_ticks:
            self._detector.remember(self._track.mean[:, len(follower.joint.names) :])
            self._learn(self._summarise(tally), level)
        else:
            follower.restart_motion(level)
        if self._unbroken_ticks == _RECOVERED_AFTER:
            self._board.clear("estimator_failed", "")
        follower.hold(follower.joint.blind_without(sensors.excluded))
        self._good_mean, self._good_covariance = follower.mean, follower.covariance
        self._conditioner.next_tick()
        self._unbroken_ticks += 1
        self._filled = self._filtered = 0

    def _summarise(self, tally: Floats) -> Tick:
        follower = self._follower
        drifted = follower.drift_variance * self._signals.learning.sum()
        removed = self._good_covariance.diagonal() + drifted - follower.variance
        return Tick.summarise(self._signals, tally, follower.mean - self._good_mean, removed)

    def _learn(self, tick: Tick, level: float) -> None:
        commissioning, detector, noise = self._commissioning, self._detector, self._noise
        self._dull_ticks = 0 if tick.informative else self._dull_ticks + 1
        if tick.informative:
            self._follow_conditions(level)
        if not commissioning.done:
            commissioning.advance(tick, self._conditions)
            if commissioning.done:
                noise.commission(self._conditioner.latest(1))
                detector.begin(self._conditions)
        elif tick.informative:
            detector.review(tick, self._conditions, self._unbroken_ticks)
        if self._unbroken_ticks > _STATES_FOUND_AFTER:
            noise.learn_floor(tick.innovation_power, may_rise=detector.calm)
        if tick.weight and detector.calm:
            rate = tick.weight * commissioning.noise_learning_rate
            noise.learn_misfit(tick.residuals[:-1], self._conditioner.latest(1), rate)

    def _follow_conditions(self, level: float) -> None:
        """The conditions lag as the estimates do, and like them stand still in quiet."""
        now = np.zeros(2)
        now[AMPLITUDE] = math.log(level)
        lagged = self._conditions + (now - self._conditions) / _CONDITIONS_MEMORY
        self._conditions = np.where(np.isnan(lagged), now, lagged)

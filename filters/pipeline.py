"""The stages between a structure's samples and its alarms, and the order in which they run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from structwatch.filters.arrays import Floats
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.conditions import Conditions
from structwatch.filters.detection.events import Events
from structwatch.filters.detection.inquiry import LAST_HEARING
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.detection.tick import samples_in_tick
from structwatch.filters.filtering import Filtering
from structwatch.filters.settings import Settings
from structwatch.filters.stages import Stages


class Pipeline:
    """Samples are conditioned and filtered as they come. All else waits for the tick's end."""

    def __init__(self, stages: Stages, sample_rate_hz: float, settings: Settings) -> None:
        self.model = model = stages.model
        dt = model.check_rate(sample_rate_hz)
        self._rate = sample_rate_hz
        self._tick_samples = ticks = samples_in_tick(model, sample_rate_hz)

        self.board = AlarmBoard()
        self.conditioner = stages.conditioner(model, dt, ticks, LAST_HEARING - 1)
        self.sensors = Sensors(model, self.board)
        self.conditions = Conditions()
        self.anemometer = stages.anemometer
        self.filtering = Filtering(
            stages, dt, settings, self.board, self.conditioner, self.sensors, self.conditions
        )
        self.events = Events(model.channels, self.conditioner, self.filtering.stiffness)

        self.samples = 0
        self.filled = 0
        """Rows of this tick that have come."""
        self.witness: Callable[[Pipeline], None] | None = None
        """Is shown each tick, whole or interrupted, while its rows still stand."""

    @property
    def room(self) -> int:
        """The samples that this tick still needs."""
        return self._tick_samples - self.filled

    def take(self, samples: Floats) -> None:
        """No more than `room` samples."""
        start, filtering = self.filled, self.filtering
        if not filtering.take(self.conditioner.condition(samples, start), start):
            self.board.now_s = (self.samples + filtering.filtered - start) / self._rate
            filtering.fail()
        self.filled, self.samples = start + len(samples), self.samples + len(samples)
        if not self.room:
            self._show_tick()
            self._end_tick()

    def interrupt(self) -> None:
        self._show_tick()
        self.filtering.interrupt()
        self.events.close(self.samples / self._rate)
        self.conditioner.restart()
        self.filled = 0

    def relearn_baseline(self) -> None:
        self.board.now_s = self.samples / self._rate
        for alarm in list(self.board.firing):
            if alarm.kind in ("stiffness_loss", "model_mismatch"):
                self.board.clear(alarm.kind, alarm.location)
        for column in np.flatnonzero(self.sensors.miscalibrated).tolist():
            self.sensors.trust(column)
        self.filtering.relearn_baseline()

    def rehearse(self) -> None:
        """Call every kernel that monitoring needs. This pipeline is of no further use."""
        for _ in range(2):
            self.take(np.zeros((self.room, len(self.model.channels))))
        self.filtering.rehearse()

    def arrays(self) -> dict[str, NDArray[Any]]:
        """State that not every pipeline has. A checkpoint reads and writes these in place."""
        arrays = self.filtering.follower.arrays()
        return arrays | self.anemometer.arrays() if self.anemometer else arrays

    def _show_tick(self) -> None:
        if self.witness and self.filled:
            self.witness(self)

    def _end_tick(self) -> None:
        if self.anemometer:
            self.anemometer.end_tick(self._tick_samples / self._rate)
        self.board.now_s = self.samples / self._rate
        self.filtering.check_estimates()
        self.sensors.review(self.conditioner.verdicts)
        self.filtering.end_tick(self._review_motion)
        self.conditioner.next_tick()
        self.filled = 0

    def _review_motion(self, level: float, drifts: Floats, informative: bool) -> None:
        start_s = (self.samples - self._tick_samples) / self._rate
        self.events.review(start_s, self.board.now_s, level, drifts, informative)

"""The measured modes of one structure, from its samples to their alarms."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from structwatch.filters.arrays import Flags, Floats
from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.detection.sensors import Sensors
from structwatch.filters.modal.bands import Bands
from structwatch.filters.modal.baseline import AMPLITUDE, FREQUENCY, ModalBaseline
from structwatch.filters.modal.calibration import Calibration
from structwatch.filters.modal.changes import Changes
from structwatch.filters.modal.detector import ModalDetector
from structwatch.filters.modal.eigenproblems import Eigenproblem
from structwatch.filters.modal.findings import Finding, interpret, passing_fall
from structwatch.filters.modal.gains import Gains
from structwatch.filters.modal.latest import Latest
from structwatch.filters.modal.learning import Learning
from structwatch.filters.modal.matching import FALL_WITHOUT_SHAKING, WRECKED, match
from structwatch.filters.modal.measurement import Modes
from structwatch.filters.modal.picking import Picker
from structwatch.filters.modal.placing import Placing, Sensitivities
from structwatch.filters.modal.window import LONGEST_S, Span, Window
from structwatch.filters.models.contract import Model
from structwatch.filters.settings import Settings

# A window is as long as this many cycles of the first mode, within the two lengths. For a very slow
# structure it grows beyond them, to hold the fewest cycles.
_CYCLES, _SHORT_S, _LONG_S, _FEWEST_CYCLES = 400.0, 40.0, 150.0, 50.0
_WAIT_IN_WINDOWS, _SHORTEST_WAIT_S, _STEADY_S = 0.25, 1.0, 7.0
_LONGEST_WAIT_S, _LONGEST_WAIT_IF_SUSPECT_S, _LONGEST_IDLE_WAIT_S = 25.0, 10.0, 480.0
_WAIT_AFTER_SHAKING_S = 4.0  # a triggered record may soon end
_CYCLES_OF_A_CHECK = 10.0, 25.0  # or as many seconds, if that is longer
_LOWEST_SOUGHT = 0.3  # of the first mode
# A baseline of fewer seconds than this is only good for gross damage, and that takes strong
# shaking, in m/s2 of RMS response. It says nothing of motion that is so many times stronger.
_SCANT_S, _STRONG_SHAKING, _INCOMPARABLE = 30.0, math.log(0.3), math.log(100.0)
_LEAST_FALL_IF_SCANT = 0.33
_PROVISIONAL_DOUBT, _UNLIKE, _SETTLED_S = 0.04, 0.08, 20.0
_EASED, _STILLER = math.log(2.5), math.log(10.0)
_GROWTH_TO_CALIBRATE = 1.8


@dataclass(frozen=True)
class Review:
    """What came of one window."""

    span: Span
    judged: bool
    driven: float
    """The share of the principal modes' motion that the inputs explain. NaN if it is not known."""
    recalibrated: bool


class ModalMonitor:
    def __init__(
        self,
        model: Model,
        eigenproblem: Eigenproblem | None,
        sample_rate_hz: float,
        tick_s: float,
        settings: Settings,
        board: AlarmBoard,
        sensors: Sensors,
    ) -> None:
        self._model, self._eigenproblem, self._settings = model, eigenproblem, settings
        self._board, self._sensors, self._picker = board, sensors, Picker(model)
        self._log_limit = -math.log1p(-settings.stiffness_loss)
        self.bands = Bands(len(model.channels), sample_rate_hz)
        self.window = Window(tick_s)
        self.gains = Gains(model.output_columns, sensors)
        self._forget()

    def take(self, values: Floats) -> None:
        """A sensor of wrong gain stays in: it still has the right frequencies."""
        self.bands.add(values, self._sensors.broken & ~self._sensors.clipping)

    def interrupt(self) -> None:
        self.bands.restart()
        self.window.restart()
        self.learning.interrupt()
        self.latest.forget_listing()

    def relearn_baseline(self) -> None:
        self._forget()
        self.interrupt()

    def measure(self, may_raise: bool, may_clear: bool) -> Review:
        """Measure the modes, judge them, and learn from them if they show no change."""
        span = self.window.choose(self._board.now_s, _window_s(self._first_hz))
        modes, tones_hz = self._pick(span)
        self.latest.take_tones(tones_hz)
        judged, driven = False, math.nan
        if modes.log_hz.size:
            judged, driven = self._review(modes, span, may_raise, may_clear)
        self.is_judging = judged
        self.window.schedule(span, *self._waits_s(span))
        return Review(span, judged, driven, self._calibrate_if_due())

    def support(self, log_losses: Floats) -> float:
        """The log Bayes factor, over health, of a loss in the part where this is largest."""
        baseline, best = self.learning.baseline, -math.inf
        for cycles in _CYCLES_OF_A_CHECK:
            span = self.window.latest(self._board.now_s, cycles / min(self._first_hz, 1.0))
            sighting = match(baseline, self._pick(span)[0])
            placing = self._place(Changes.between(baseline, self.learning.drift, sighting, span))
            if placing:
                lead = placing.above(self._log_limit / 2)[log_losses.argmax()] - placing.healthy
                best = max(best, float(lead))
        return best if math.isfinite(best) else 0.0

    def hears_tone(self) -> bool:
        seconds = _CYCLES_OF_A_CHECK[0] / min(self._first_hz, 1.0)
        return bool(self._pick(self.window.latest(self._board.now_s, seconds))[1].size)

    @property
    def _first_hz(self) -> float:
        baseline = self.learning.baseline
        return math.exp(baseline.pattern[baseline.principal].min(initial=math.inf))

    def _pick(self, span: Span) -> tuple[Modes, Floats]:
        lowest_hz = _LOWEST_SOUGHT * self._first_hz if self.learning.complete else 0.0
        return self._picker.pick(self.bands, span.seconds, lowest_hz)

    def _waits_s(self, span: Span) -> tuple[float, float]:
        """Until the next window: as usual, and while a filter that is believed is judging."""
        learning = self.learning
        is_steady = not learning.complete and span.seconds > _STEADY_S and not self.window.onset
        wait_s = _WAIT_IN_WINDOWS * span.seconds * (2 if is_steady else 1)
        longest_s = _LONGEST_WAIT_S if self.detector.calm else _LONGEST_WAIT_IF_SUSPECT_S
        wait_s = min(max(wait_s, _SHORTEST_WAIT_S), longest_s)
        if span.recent_peak > _STRONG_SHAKING and span.level < span.recent_peak - _EASED:
            wait_s = min(wait_s, _WAIT_AFTER_SHAKING_S if span.seconds < _SHORT_S else math.inf)
        if learning.progress and not learning.complete:
            wait_s = min(wait_s, max(learning.missing_s, wait_s / 4))
        return wait_s, min(max(learning.baseline.total_s, 2 * span.seconds), _LONGEST_IDLE_WAIT_S)

    def _forget(self) -> None:
        model = self._model
        self.learning = Learning(len(model.output_columns), self._settings.baseline_s)
        self.detector = ModalDetector(model, self._board)
        self.latest = Latest([model.channels[column].name for column in model.output_columns])
        self.calibration = Calibration(self._eigenproblem) if self._eigenproblem else None
        self.calibrated_s, self.calibrated_slots = 0.0, self.learning.baseline.established
        self.calibrated_complete = False
        self.unjudged_s, self.calm_s, self.is_judging = 0.0, 0.0, False
        self.known_losses = np.zeros(len(model.parts))
        """The logarithm of each loss that had an alarm before these modes were learnt."""
        self._sensitivities: Sensitivities | None = None

    def _review(
        self, modes: Modes, span: Span, may_raise: bool, may_clear: bool
    ) -> tuple[bool, float]:
        if self._is_scant and span.level > self.learning.baseline.strongest + _INCOMPARABLE:
            self.learning = Learning(len(self._model.output_columns), self._settings.baseline_s)
            self.calibrated_s = 0.0
        learning, baseline, now_s = self.learning, self.learning.baseline, self._board.now_s
        sighting = match(baseline, modes, self._farthest_fall(span))
        distrusted = self._sensors.miscalibrated[self._model.output_columns]
        if learning.complete and may_clear:
            distrusted = self.gains.review(baseline, sighting.modes)
        modes = _without(modes, distrusted)
        sighting = replace(
            sighting,
            modes=_without(sighting.modes, distrusted),
            strangers=_without(sighting.strangers, distrusted),
        )
        changes = Changes.between(baseline, learning.drift, sighting, span)
        judged = self.detector.review(
            changes, span, partial(self._interpret, span), may_raise, may_clear
        )
        self.unjudged_s = 0.0 if judged else self.unjudged_s + span.new_s
        if judged:
            self.calm_s = self.calm_s + span.new_s if self.detector.calm else 0.0
        is_healthy = self._is_healthy(span, judged)
        if is_healthy and not any(a.start_s > self.detector.began_s for a in self._board.damage()):
            learning.offer(modes, sighting, span)
            sighting = sighting if learning.complete and judged else match(baseline, modes, 0.0)
        else:
            learning.withdraw()
        healthy = baseline.expected(sighting.modes.amplitude, span.temperature_c)[0]
        if self.calibration and self.known_losses.any():
            healthy += self.calibration.rises(self.known_losses)
        if (baseline.principal & sighting.modes.present).any() or _rivals_lead(baseline, modes):
            is_known = baseline.lead_s > _SCANT_S and sighting.modes.present[baseline.lead]
            self.latest.take(sighting, baseline.established, healthy, now_s, is_known)
        driven = sighting.modes.driven[baseline.principal & sighting.modes.present]
        return judged, float(driven.mean()) if driven.size else math.nan

    def _is_healthy(self, span: Span, judged: bool) -> bool:
        """Strong shaking may have changed the modes, even beyond recognition."""
        learning, baseline = self.learning, self.learning.baseline
        is_shaken = span.recent_peak > _STRONG_SHAKING
        if learning.complete:
            return self.detector.calm if judged else not is_shaken
        is_softened = self._board.find("softening", "") is not None
        is_stronger = span.recent_peak > baseline.strongest + _EASED
        if is_softened or (is_shaken and baseline.total_s and (is_stronger or not judged)):
            if judged:
                return not is_softened and min(self.calm_s, span.seconds) > _SETTLED_S
            return self.unjudged_s > _SCANT_S * (3 if is_softened else 1)
        return not judged or self.detector.calm or abs(self.detector.last_fall) < _UNLIKE

    @property
    def _is_scant(self) -> bool:
        return not self.learning.complete and self.learning.baseline.lead_s < _SCANT_S

    def _farthest_fall(self, span: Span) -> float:
        """How far the modes may be sought. A mode that was missed at first is no fallen one."""
        baseline = self.learning.baseline
        is_stronger = span.recent_peak > baseline.strongest + _EASED
        if is_stronger and span.recent_peak > _STRONG_SHAKING:
            return WRECKED
        if self._is_scant:
            return 0.0
        is_young = baseline.lead_s < _SCANT_S
        return FALL_WITHOUT_SHAKING if is_young or span.level > baseline.strongest else WRECKED

    def _place(self, changes: Changes) -> Placing | None:
        if not (self.learning.complete and self.calibration and self.calibration.done):
            return None
        self._sensitivities = self._sensitivities or Sensitivities(self.calibration)
        known = self.learning.baseline.known_shapes
        return self._sensitivities.place(changes, known, passing_fall(changes))

    def _interpret(self, span: Span, changes: Changes) -> Finding:
        learning, placing = self.learning, self._place(changes)
        doubt = 0.0 if learning.complete else _PROVISIONAL_DOUBT * (1.25 - learning.progress)
        has_eased = span.level < span.recent_peak - _EASED
        least_fall = _LEAST_FALL_IF_SCANT if self._is_scant else 0.0
        return interpret(changes, placing, self._log_limit, doubt, has_eased, least_fall)

    def _calibrate_if_due(self) -> bool:
        learning, baseline = self.learning, self.learning.baseline
        if not (self.calibration and baseline.total_s):
            return False
        has_changed = bool(np.any(baseline.established != self.calibrated_slots))
        if baseline.total_s < _GROWTH_TO_CALIBRATE * self.calibrated_s and not (
            learning.complete and (has_changed or not self.calibrated_complete)
        ):
            return False
        self.calibration.calibrate(baseline)
        self.calibrated_s, self.calibrated_slots = baseline.total_s, baseline.established
        self.calibrated_complete, self._sensitivities = learning.complete, None
        return True


def _window_s(first_hz: float) -> float:
    if math.isinf(first_hz):
        return LONGEST_S
    usual = min(max(_CYCLES / first_hz, _SHORT_S), _LONG_S)
    return min(max(usual, _FEWEST_CYCLES / first_hz), LONGEST_S)


def _rivals_lead(baseline: ModalBaseline, modes: Modes) -> bool:
    """Whether these are more than what is left to find when the structure is still."""
    usual = baseline.centre[baseline.lead]
    speed = usual[AMPLITUDE] - usual[FREQUENCY]
    return not baseline.total_s or bool(np.max(modes.amplitude - modes.log_hz) > speed - _STILLER)


def _without(modes: Modes, outputs: Flags) -> Modes:
    return modes._replace(shapes=np.where(outputs, np.nan, modes.shapes))

"""How much of the time was judged, and what may therefore be said of the structure."""

import math

import numpy as np

from structwatch.filters.detection.alarms import AlarmBoard
from structwatch.filters.modal.window import Span
from structwatch.filters.status import Verdict

# Motion this many times stronger than the last that was judged may have done harm. Motion that is
# at least this share of it should have shown the modes, given this many seconds.
_STRONGER, _AS_STRONG, _LONG_ENOUGH_S = 4.0, 0.5, 15.0
_STILL = 0.3
_LASTING_TICKS = 4  # a knock is shorter


class Coverage:
    def __init__(self, tick_s: float, ticks_kept: int) -> None:
        self._tick_s = tick_s
        self.ticks = self.judged_ticks = 0
        self.unjudged = np.zeros(ticks_kept)
        """A ring of the ticks that a window may yet judge, with 0 for any other. Each holds its
        RMS response if that may be all noise, and else infinity."""
        self.levels = np.zeros(_LASTING_TICKS)
        self.judged_level = self.unjudged_level = 0.0
        """The RMS response that was last judged, and the strongest since."""
        self.lost_modes = False
        self.limit_passed = False

    @property
    def judged_s(self) -> float:
        return self.judged_ticks * self._tick_s

    def add_tick(
        self, level_m_s2: float, is_audible: bool, has_baseline: bool, judged: bool
    ) -> None:
        """`judged` is the filter's part. The measured modes judge whole windows."""
        waiting = math.inf if is_audible else level_m_s2
        self.unjudged[self.ticks % len(self.unjudged)] = (
            waiting if has_baseline and not judged else 0
        )
        self.levels[self.ticks % _LASTING_TICKS] = level_m_s2
        self.ticks += 1
        if judged:
            self.judged_ticks += 1
            self.judged_level, self.unjudged_level, self.lost_modes = level_m_s2, 0.0, False
        else:
            self.unjudged_level = max(self.unjudged_level, min(self.levels.tolist()))

    def add_window(self, span: Span, judged: bool) -> None:
        rows = (self.ticks - 1 - np.arange(round(span.seconds / self._tick_s))) % len(self.unjudged)
        if judged:
            # A window goes on showing the modes for a while after the structure has become still.
            self.judged_level = math.exp(span.strongest)
            self.judged_ticks += int(np.sum(self.unjudged[rows] > _STILL * self.judged_level))
            self.unjudged[rows] = 0.0
            self.unjudged_level, self.lost_modes = 0.0, False
        elif self.unjudged[rows[0]]:
            is_strong = np.exp(span.level) > _AS_STRONG * self.judged_level
            self.lost_modes |= bool(is_strong and span.seconds >= _LONG_ENOUGH_S)

    def relearn_baseline(self) -> None:
        self.unjudged[:], self.judged_level = 0.0, 0.0
        self.lost_modes = self.limit_passed = False

    def verdict(
        self, board: AlarmBoard, has_baseline: bool, has_sensor: bool
    ) -> tuple[Verdict, str]:
        """With the reason for it."""
        if board.damage():
            return "damage", "A damage alarm is firing."
        if self.limit_passed:
            return "damage", "A limit was passed, and no inspection has been recorded since."
        if not has_baseline:
            reason = "The baseline is still being learnt, so only gross damage could be seen."
        elif not has_sensor:
            reason = "No sensor on the structure is in use."
        elif not self.judged_level:
            reason = "No motion since the baseline was learnt has been enough to judge."
        elif board.find("softening", ""):
            reason = "The structure has softened in strong motion, and has not yet recovered."
        elif self.unjudged_level > _STRONGER * self.judged_level:
            reason = "The latest strong motion has not been judged yet."
        elif self.lost_modes:
            reason = "The baseline's modes cannot be found in the latest motion."
        else:
            return "no_damage", "No damage was detected in the motion that could be judged."
        return "not_judged", reason

"""Which windows go into the baseline, and when.

Until it is complete, each window that shows no change goes in at once. After that a window waits
until later ones show that no damage had begun in it. Learning ends after an hour of motion or a
dozen records, so the baseline cannot follow slow damage. From then on it only gains motion that is
stronger than it knows, and that changed nothing.
"""

import math

import numpy as np

from structwatch.filters.modal.baseline import MatchedModes, ModalBaseline
from structwatch.filters.modal.changes import Changes
from structwatch.filters.modal.matching import match
from structwatch.filters.modal.measurement import MOST_MODES, Modes
from structwatch.filters.modal.variability import Variability
from structwatch.filters.modal.window import Span

_REFINED_S, _A_BREAK_S = 3600.0, 300.0
_WAIT_S, _WAIT_IN_WINDOWS = 30.0, 0.8
_NEW_LEVEL = math.log(1.25)


class Learning:
    def __init__(self, outputs: int, baseline_s: float) -> None:
        self.baseline, self._baseline_s = ModalBaseline(outputs), baseline_s
        self.variability = Variability(outputs)
        self.complete = False
        self.breaks = 0
        """Since it was complete."""
        self.learnt_until_s = -math.inf
        self.waiting = Modes.empty(0, outputs).table(MOST_MODES)
        self.waiting_span = np.full(len(Span._fields), np.nan)

    @property
    def progress(self) -> float:
        return 1.0 if self.complete else min(self.baseline.lead_s / self._baseline_s, 1.0)

    @property
    def missing_s(self) -> float:
        return (1 - self.progress) * self._baseline_s

    def offer(self, modes: Modes, matched: MatchedModes, span: Span) -> None:
        """Take a window that shows no change."""
        if not self.complete:
            self._learn(matched, span)
            self.complete = bool(self.baseline.lead_s > self._baseline_s - 1e-6)
            if self.complete:
                self.variability.followed_s = span.end_s
            return
        waiting = Span._make(self.waiting_span.tolist())
        if span.start_s <= waiting.start_s + 1:  # this window holds all of that one
            self.withdraw()
        elif span.end_s - waiting.end_s >= max(_WAIT_S, _WAIT_IN_WINDOWS * span.seconds):
            self._learn_waiting()
        if np.isnan(self.waiting_span[0]):
            self.waiting[:], self.waiting_span[:] = modes.table(MOST_MODES), span

    def withdraw(self) -> None:
        self.waiting[:], self.waiting_span[:] = np.nan, np.nan

    def interrupt(self) -> None:
        self._learn_waiting()
        self.variability.lose_track()
        self.breaks += self.complete

    def _learn_waiting(self) -> None:
        modes, span = Modes.from_table(self.waiting), Span._make(self.waiting_span.tolist())
        if modes.present.any():
            baseline = self.baseline
            matched = match(baseline, modes.take(modes.present))
            is_refining = baseline.total_s + _A_BREAK_S * self.breaks < _REFINED_S
            if is_refining or span.strongest > baseline.strongest + _NEW_LEVEL:
                self._learn(matched, span)
            changes = Changes.between(baseline, self.variability, matched, span)
            if changes.principal.any():
                shift, followed = changes.shift(), 0.0 if is_refining else 1.0
                pattern, shapes = followed * (changes.pattern - shift), followed * changes.shapes
                self.variability.follow(shift, pattern, shapes, span.end_s)
        self.withdraw()

    def _learn(self, matched: MatchedModes, span: Span) -> None:
        baseline = self.baseline
        novelty = min((span.end_s - self.learnt_until_s) / span.seconds, 1.0)
        baseline.learn(matched, novelty, span.seconds, span.temperature_c)
        baseline.strongest, self.learnt_until_s = (
            max(baseline.strongest, span.strongest),
            span.end_s,
        )

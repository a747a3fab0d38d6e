"""Which windows go into the baseline, and when.

Until it is complete, each window that shows no change goes in at once. After that a window waits
until later ones show that no damage had begun in it. Learning ends after a quarter of an hour, or
`baseline_s` if that is longer, so the baseline cannot follow slow damage. From then on it only
gains motion that is stronger than it knows, and that changed nothing.
"""

import math

import numpy as np

from structwatch.filters.modal.baseline import ModalBaseline, Sighting
from structwatch.filters.modal.matching import match
from structwatch.filters.modal.measurement import MOST_MODES, Modes
from structwatch.filters.modal.window import Span

_REFINED_S, _WAIT_S = 900.0, 60.0
_NEW_LEVEL = math.log(1.25)
_END_S, _SECONDS, _TEMPERATURE, _STRONGEST = range(4)


class Learning:
    def __init__(self, outputs: int, baseline_s: float) -> None:
        self.baseline, self._baseline_s = ModalBaseline(outputs), baseline_s
        self.complete = False
        self.learnt_until_s = -math.inf
        self.waiting = Modes.empty(0, outputs).table(MOST_MODES)
        self.waiting_span = np.full(4, np.nan)

    @property
    def progress(self) -> float:
        return 1.0 if self.complete else min(self.baseline.seen_s.max() / self._baseline_s, 1.0)

    @property
    def missing_s(self) -> float:
        return (1 - self.progress) * self._baseline_s

    def offer(self, modes: Modes, sighting: Sighting, span: Span, now_s: float) -> None:
        """Take a window that shows no change."""
        about = np.array([now_s, span.seconds, span.temperature_c, span.strongest])
        if not self.complete:
            self._learn(sighting, *about.tolist())
            self.complete = bool(self.baseline.seen_s.max() > self._baseline_s - 1e-6)
            return
        end_s, seconds = self.waiting_span[[_END_S, _SECONDS]].tolist()
        if now_s - span.seconds <= end_s - seconds + 1:  # this window holds all of that one
            self.withdraw()
        elif now_s - end_s >= _WAIT_S:
            self.flush()
        is_refining = self.baseline.total_s < max(_REFINED_S, self._baseline_s)
        is_new = span.strongest > self.baseline.strongest + _NEW_LEVEL
        if np.isnan(self.waiting_span[_END_S]) and (is_refining or is_new):
            self.waiting[:], self.waiting_span[:] = modes.table(MOST_MODES), about

    def withdraw(self) -> None:
        self.waiting[:], self.waiting_span[:] = np.nan, np.nan

    def flush(self) -> None:
        """Learn the window that waits, if there is one."""
        modes = Modes.from_table(self.waiting)
        if modes.present.any():
            self._learn(
                match(self.baseline, modes.take(modes.present)), *self.waiting_span.tolist()
            )
        self.withdraw()

    def _learn(
        self, sighting: Sighting, end_s: float, seconds: float, temperature_c: float, level: float
    ) -> None:
        novelty = min((end_s - self.learnt_until_s) / seconds, 1.0)
        self.baseline.learn(sighting, novelty, seconds, temperature_c)
        self.baseline.strongest, self.learnt_until_s = max(self.baseline.strongest, level), end_s

"""How long a window may be, and how long to wait for the next."""

import math

from structwatch.filters.modal.learning import Learning
from structwatch.filters.modal.window import LONGEST_S, Span

# A window is as long as this many cycles of the first mode, within the two lengths. For a very slow
# structure it grows beyond them, to hold the fewest cycles.
_CYCLES, _SHORT_S, _LONG_S, _FEWEST_CYCLES = 400.0, 40.0, 150.0, 50.0
_WAIT_IN_WINDOWS, _SHORTEST_WAIT_S, _STEADY_S = 0.25, 1.0, 7.0
_LONGEST_WAIT_S, _LONGEST_WAIT_IF_SUSPECT_S, _LONGEST_IDLE_WAIT_S = 25.0, 10.0, 480.0
_WAIT_AFTER_SHAKING_S = 4.0  # a triggered record may soon end


def longest_window_s(first_hz: float) -> float:
    if math.isinf(first_hz):
        return LONGEST_S
    usual = min(max(_CYCLES / first_hz, _SHORT_S), _LONG_S)
    return min(max(usual, _FEWEST_CYCLES / first_hz), LONGEST_S)


def waits_s(span: Span, learning: Learning, is_calm: bool, had_onset: bool) -> tuple[float, float]:
    """The usual wait, and that while a filter which is believed is judging."""
    is_steady = not (learning.complete or had_onset) and span.seconds > _STEADY_S
    wait_s = max(_WAIT_IN_WINDOWS * span.seconds * (2 if is_steady else 1), _SHORTEST_WAIT_S)
    wait_s = min(wait_s, _LONGEST_WAIT_S if is_calm else _LONGEST_WAIT_IF_SUSPECT_S)
    if span.is_shaken and span.has_eased and span.seconds < _SHORT_S:
        wait_s = min(wait_s, _WAIT_AFTER_SHAKING_S)
    if learning.progress and not learning.complete:
        wait_s = min(wait_s, max(learning.missing_s, wait_s / 4))
    return wait_s, min(max(learning.baseline.total_s, 2 * span.seconds), _LONGEST_IDLE_WAIT_S)

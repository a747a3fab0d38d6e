"""Stress cycles from estimated drift.

The counters are saved in the structure's checkpoint. So they go back with the filter after a
crash, and the replay counts each sample once.
"""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from structwatch.daemon.config.feeds import CyclesConfig
from structwatch.filters.rainflow import Cycle, Rainflow
from structwatch.filters.tracking.trace import Trace

Counting = Mapping[str, CyclesConfig]
"""What one structure counts, by deterioration model."""


@dataclass(frozen=True)
class Count:
    counter: str
    """An id. A new structural model starts a new counter, and the counts of all are added up."""
    cycles: float


class CycleCounter:
    """Counts cycles of the reference range that do equal damage, by Miner's rule."""

    def __init__(self, settings: CyclesConfig, parts: Sequence[str]) -> None:
        self._settings, self._column = settings, parts.index(settings.part)
        self._id, self._closed, self._rainflow = secrets.token_hex(8), 0.0, Rainflow()

    def add(self, trace: Trace) -> None:
        self._closed += self._weigh(self._rainflow.add(trace.deformations[:, self._column]))

    def count(self) -> Count:
        return Count(self._id, self._closed + self._weigh(self._rainflow.open_cycles()))

    def save(self) -> dict[str, Any]:
        return {
            "rule": self._rule(),
            "id": self._id,
            "closed": self._closed,
            "residue": self._rainflow.residue,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """What was counted by another rule is not taken over."""
        if saved.get("rule") == self._rule():
            self._id, self._closed = saved["id"], saved["closed"]
            self._rainflow = Rainflow(saved["residue"])

    def _rule(self) -> list[object]:
        return [self._settings.part, self._settings.reference_range_m, self._settings.exponent]

    def _weigh(self, cycles: Iterable[Cycle]) -> float:
        reference, exponent = self._settings.reference_range_m, self._settings.exponent
        return float(sum(count * (size / reference) ** exponent for size, count in cycles))

"""What a monitor finds in finished records."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from structwatch.daemon.monitor import Monitor
from structwatch.filters.arrays import Floats
from structwatch.filters.status import Alarm, Status


@dataclass(frozen=True)
class Findings:
    structure: str
    status: Status
    """As it was after the last sample."""
    alarms: list[Alarm]
    """Every alarm in the order raised, with its end if it has one."""

    def as_json(self) -> dict[str, Any]:
        """The object that `replay --json` prints. Outside programs rely on its keys."""
        status = self.status
        return {
            "structure": self.structure,
            "samples": status.samples,
            "parameters": {
                name: {
                    "mean": _number(estimate.mean),
                    "std": _number(estimate.std),
                    "baseline": _number(estimate.baseline),
                }
                for name, estimate in status.parameters.items()
            },
            "frequencies_hz": [_number(frequency) for frequency in status.frequencies_hz],
            "residuals": {
                "global_mean": _number(status.global_residual.overall_mean),
                "local_mean": {
                    channel: _number(residual.overall_mean)
                    for channel, residual in status.local_residuals.items()
                },
            },
            "alarms": [
                {
                    "kind": alarm.kind,
                    "location": alarm.location,
                    "start_s": alarm.start_s,
                    "end_s": alarm.end_s,
                }
                for alarm in self.alarms
            ],
        }


def replay_events(monitor: Monitor, events: Iterable[Iterable[Floats]]) -> Findings:
    """Run successive events, each a series of blocks, through one monitor."""
    latest: dict[tuple[str, str, float], Alarm] = {}
    for index, blocks in enumerate(events):
        if index:
            monitor.interrupt()
        for block in blocks:
            for alarm in monitor.process(block):
                latest[alarm.kind, alarm.location, alarm.start_s] = alarm
    return Findings(monitor.name, monitor.status(), list(latest.values()))


def _number(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None

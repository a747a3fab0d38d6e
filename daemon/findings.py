"""What a monitor finds in finished records."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from structwatch.adapters.plain_json import without_nan
from structwatch.adapters.verdict_json import describe_verdict
from structwatch.daemon.monitor import Monitor
from structwatch.filters.arrays import Floats
from structwatch.filters.status import Alarm, Event, Status


@dataclass(frozen=True)
class Findings:
    structure: str
    status: Status
    """As it was after the last sample."""
    alarms: list[Alarm]
    """Every alarm in the order raised, with its end if it has one."""
    events: list[Event]
    """Every event, oldest first."""

    def as_json(self) -> dict[str, Any]:
        """The object that `replay --json` prints. Outside programs rely on its keys."""
        status = self.status
        return {
            "structure": self.structure,
            "samples": status.samples,
            "phase": status.phase,
            **{key: without_nan(value) for key, value in describe_verdict(status).items()},
            "parameters": {
                name: {
                    "mean": _number(estimate.mean),
                    "std": _number(estimate.std),
                    "baseline": _number(estimate.baseline),
                    "variation": _number(estimate.variation),
                    "learnt": estimate.learnt,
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
                    "zone": list(alarm.zone),
                    "start_s": alarm.start_s,
                    "end_s": alarm.end_s,
                    "message": alarm.message,
                    "explanations": _numbers(alarm.explanations),
                }
                for alarm in self.alarms
            ],
            "losses": {
                storey: {"share": _number(loss.share), "probability": _number(loss.probability)}
                for storey, loss in status.losses.items()
            },
            "limit_probabilities": _numbers(status.limit_probabilities),
            "sensors": {
                channel: {
                    "in_use": sensor.in_use,
                    "noise": _number(sensor.noise),
                    "outliers": sensor.outliers,
                }
                for channel, sensor in status.sensors.items()
            },
            "events": [
                {
                    "start_s": event.start_s,
                    "end_s": event.end_s,
                    "peak_ground_acceleration_m_s2": _number(event.peak_ground_acceleration_m_s2),
                    "peak_drifts_m": _numbers(event.peak_drifts_m),
                    "stiffness_before": _numbers(event.stiffness_before),
                    "stiffness_after": _numbers(event.stiffness_after),
                }
                for event in self.events
            ],
            **_posterior(status),
        }


def replay_records(monitor: Monitor, records: Iterable[Iterable[Floats]]) -> Findings:
    """Run successive records, each a series of blocks, through one monitor."""
    alarms: dict[tuple[str, str, float], Alarm] = {}
    events: dict[float, Event] = {}
    for index, blocks in enumerate(records):
        if index:
            monitor.interrupt()
        for block in blocks:
            for alarm in monitor.process(block):
                alarms[alarm.kind, alarm.location, alarm.start_s] = alarm
            # A status keeps only the latest hundred, which is more than a record's block can hold.
            events |= {event.start_s: event for event in monitor.status().events}
    return Findings(monitor.name, monitor.status(), list(alarms.values()), list(events.values()))


def _posterior(status: Status) -> dict[str, Any]:
    """What only an estimator with weighted members has to say."""
    if status.effective_size is None and not status.modes:
        return {}
    return {
        "modes": [
            {"weight": _number(mode.weight), "parameters": _numbers(mode.parameters)}
            for mode in status.modes
        ],
        "effective_size": _number(status.effective_size),
    }


def _numbers(values: Mapping[str, float]) -> dict[str, float | None]:
    return {name: _number(value) for name, value in values.items()}


def _number(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if value is not None and math.isfinite(value) else None

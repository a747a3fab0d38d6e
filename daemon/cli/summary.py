"""The findings of a replay, for a person at a terminal."""

import math
from collections import Counter
from heapq import nlargest

from rich.console import Console
from rich.table import Table

from structwatch.daemon.cli.tables import figure, new_table, percentage
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.findings import Findings
from structwatch.filters.models.contract import Model
from structwatch.filters.status import Alarm, Event, Status

_MOST_EVENTS, _MOST_SOLUTIONS = 10, 5


def print_summary(findings: Findings, structure: StructureConfig, model: Model) -> None:
    status = findings.status
    # Names come from the user, so nothing in them may be taken for markup.
    console = Console(markup=False, emoji=False, highlight=False)
    seconds = status.samples / structure.sample_rate_hz
    console.print(f"{structure.name}: {status.samples} samples, {seconds:.1f} s", style="bold")
    tables = [_parameters(status, model), _solutions(status), _modes(status), _residuals(status)]
    tables += [_losses(status, structure), _troubled_sensors(findings), _events(findings.events)]
    for table in tables:
        if table.row_count:
            console.print()
            console.print(table)
    console.print()
    if unlearnt := [name for name, estimate in status.parameters.items() if not estimate.learnt]:
        console.print(
            f"Not learnt: {', '.join(unlearnt)}. The first guesses still weigh on these "
            "estimates; `structwatch identify` says why.",
            style="yellow",
            soft_wrap=True,
        )
    for alarm in findings.alarms:
        console.print(_describe(alarm), style="bold red", soft_wrap=True)
    if status.phase == "learning":
        console.print(
            "No baseline was learnt, so damage could not be judged: the records gave "
            f"{math.floor(100 * status.baseline_progress)}% of the "
            f"baseline_s = {structure.baseline_s:g} s of informative motion that it takes.",
            style="yellow",
            soft_wrap=True,
        )
    elif not findings.alarms:
        console.print("No alarms.", style="green")


def _parameters(status: Status, model: Model) -> Table:
    table = new_table("parameter", "unit", "estimate", "std", "CoV", "baseline", "change")
    for parameter in model.parameters:
        if not parameter.fixed:
            estimate = status.parameters[parameter.name]
            table.add_row(
                parameter.name,
                parameter.unit,
                figure(estimate.mean, 4),
                figure(estimate.std, 2),
                percentage(estimate.variation),
                figure(estimate.baseline, 4),
                f"{estimate.mean / estimate.baseline - 1:+.1%}" if estimate.baseline else "-",
            )
    return table


def _solutions(status: Status) -> Table:
    """A column for each of the heaviest modes of the posterior, if it has more than one."""
    modes = status.modes[:_MOST_SOLUTIONS]
    table = new_table("solution", *(f"weight {mode.weight:.0%}" for mode in modes))
    for name in status.parameters if len(modes) > 1 else ():
        table.add_row(name, *(figure(mode.parameters[name], 4) for mode in modes))
    return table


def _modes(status: Status) -> Table:
    table = new_table("mode", "frequency, Hz", "damping")
    modes = zip(status.frequencies_hz, status.damping_ratios, strict=True)
    for mode, (frequency_hz, damping) in enumerate(modes, start=1):
        table.add_row(str(mode), figure(frequency_hz, 4), f"{damping:.1%}")
    return table


def _residuals(status: Status) -> Table:
    table = new_table("residual", "mean", "if the model fits")
    channels = len(status.local_residuals)
    table.add_row("global", figure(status.global_residual.overall_mean, 3), str(channels))
    for channel, residual in status.local_residuals.items():
        table.add_row(channel, figure(residual.overall_mean, 3), "1")
    return table


def _losses(status: Status, structure: StructureConfig) -> Table:
    table = new_table(
        "storey" if structure.model.kind == "shear" else "place",
        "stiffness lost",
        f"P(over {structure.alarms.stiffness_loss * 100:g}%)",
    )
    for storey, loss in status.losses.items():
        table.add_row(storey, f"{loss.share:z.1%}", f"{loss.probability:.2f}")
    return table


def _troubled_sensors(findings: Findings) -> Table:
    table = new_table("sensor", "faults", "outliers", "at the end")
    faults = Counter(alarm.location for alarm in findings.alarms if alarm.kind == "sensor_fault")
    for channel, sensor in findings.status.sensors.items():
        if faults[channel] or sensor.outliers:
            state = "in use" if sensor.in_use else "left out"
            table.add_row(channel, str(faults[channel]), str(sensor.outliers), state)
    return table


def _events(events: list[Event]) -> Table:
    table = new_table("event", "start, s", "end, s", "ground, m/s2", "largest drift, mm")
    numbered = enumerate(events, start=1)
    largest = nlargest(_MOST_EVENTS, numbered, key=lambda pair: max(pair[1].peak_drifts_m.values()))
    for number, event in sorted(largest):
        storey, drift_m = max(event.peak_drifts_m.items(), key=lambda pair: pair[1])
        table.add_row(
            str(number),
            f"{event.start_s:.1f}",
            "-" if event.end_s is None else f"{event.end_s:.1f}",
            figure(event.peak_ground_acceleration_m_s2, 3),
            f"{figure(1e3 * drift_m, 3)} at {storey}",
        )
    if len(events) > _MOST_EVENTS:
        table.caption = f"the {_MOST_EVENTS} largest of {len(events)}; --json lists them all"
    return table


def _describe(alarm: Alarm) -> str:
    place = f" at {alarm.location}" if alarm.location else ""
    end = "the end" if alarm.end_s is None else f"{alarm.end_s:.1f} s"
    return f"{alarm.kind}{place}, from {alarm.start_s:.1f} s to {end}: {alarm.message}"

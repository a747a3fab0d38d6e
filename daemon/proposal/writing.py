"""The proposed configuration, as commented TOML."""

import json
import textwrap
from collections.abc import Iterator

from structwatch.adapters.records.matching import SourceColumn
from structwatch.daemon.proposal.sensors import ProposedSensor
from structwatch.daemon.proposal.spectra import Survey


def write_proposal(
    name: str,
    rate_hz: float,
    sensors: list[ProposedSensor],
    survey: Survey,
    left_out: list[SourceColumn],
) -> str:
    seconds = len(sensors[0].motion) / rate_hz
    peaks = ", ".join(f"{peak_hz:.3g}" for peak_hz in survey.peaks_hz)
    lines = [
        _comment(f"Proposed from {seconds:.0f} s of record. Correct whatever you know better."),
        *(_comment(f"Warning: {warning}.") for warning in survey.warnings),
        "",
        "[[structure]]",
        f"name = {_quoted(name)}",
        f"sample_rate_hz = {rate_hz:g}",
        _comment("Seconds of motion from which the healthy state is learnt. More is surer."),
        f"baseline_s = {min(60, max(5, round(seconds / 4)))}",
        "",
        "[structure.model]",
        'kind = "shear"',
        _comment("In kg, from the lowest floor. Only the ratios matter to frequencies and alarms."),
        f"mass = {[1.0] * survey.storeys}",
        _comment(f"Against the ground, {sensors[-1].name} peaks at {peaks} Hz."),
        _comment("If you know the storeys' stiffness, give it here instead: stiffness = [...]"),
        f"first_frequency_hz = {survey.peaks_hz[0]:.3g}",
        "damping_ratio = 0.02",
    ]
    for sensor in sorted(sensors, key=lambda sensor: sensor.floor or 0):
        lines += _channel(sensor)
    if left_out:
        lines += ["", _comment("Not used; `init --channel COLUMN=FLOOR` chooses others:")]
        lines += [_comment(f"- {one.column.name} {_placement(one)}") for one in left_out]
    return "\n".join(lines) + "\n"


def _channel(sensor: ProposedSensor) -> Iterator[str]:
    yield "\n[[structure.channel]]"
    if placement := _placement(sensor.found):
        yield _comment(placement)
    yield f"name = {_quoted(sensor.name)}"
    if sensor.column != sensor.name:
        yield f"column = {_quoted(sensor.column)}"
    yield f"floor = {sensor.floor}"
    if sensor.needs_scale:
        yield f"scale = 1.0  # Set this to the sensor's m/s2 per {sensor.stated_unit}."
    elif sensor.stated_unit:
        yield f'unit = "{sensor.stated_unit}"'
    else:
        yield 'unit = "m/s2"  # Assumed, since the record does not say.'
    if sensor.sign < 0:
        yield "sign = -1"


def _placement(found: SourceColumn) -> str:
    return ", ".join(filter(None, (found.column.location, found.column.direction)))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _comment(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="# ", subsequent_indent="# ")

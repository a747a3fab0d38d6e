"""`structwatch init`."""

import math
import os
import re
from pathlib import Path
from typing import Annotated

import typer

from structwatch.adapters.errors import InputError
from structwatch.daemon.cli.reading import note


def init(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="One event: files, a folder or a zip.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Write a new file in place of printing.")
    ] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=FLOOR", help="Use this column; 0 is the ground. Repeat it."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The rate of a record that states none.")
    ] = None,
) -> None:
    """Propose a configuration from a record of the structure."""
    floors = dict(map(_column_and_floor, channel or []))
    if rate is not None and not 0 < rate < math.inf:
        raise InputError("--rate must be a number above 0")

    from structwatch.adapters.records.formats import open_sources
    from structwatch.daemon.proposal.sensors import choose_sensors
    from structwatch.daemon.proposal.spectra import Survey
    from structwatch.daemon.proposal.writing import write_proposal

    sources = [source for file in files for source in open_sources(file, note)]
    sensors, rate_hz, left_out = choose_sensors(sources, floors, rate)
    survey = Survey(sensors, rate_hz)
    named_after = out or Path(os.path.commonpath([file.resolve() for file in files]))
    name = re.sub(r"[^\w.-]+", "-", named_after.stem) or "structure"
    text = write_proposal(name, rate_hz, sensors, survey, left_out)
    for warning in survey.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if out is None:
        typer.echo(text, nl=False)
        return
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    typer.echo(f"wrote {out}; read it, then give it to `structwatch replay`", err=True)


def _column_and_floor(text: str) -> tuple[str, int]:
    column, _, floor = text.rpartition("=")
    if not column or not floor.isdecimal():
        raise InputError(f"--channel {text}: write a column and its floor, as roof=3")
    return column, int(floor)

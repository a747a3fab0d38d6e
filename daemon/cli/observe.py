"""`structwatch observe`."""

import math
import time
from typing import Annotated

import typer

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.cli.common import ConfigArgument
from structwatch.daemon.cli.operate import load, trusted_client


def observe(
    config: ConfigArgument,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Of a [[deterioration]] model.")],
    readings: Annotated[
        list[float] | None,
        typer.Argument(metavar="READING...", help="One for each sensor; nan if it is missing."),
    ] = None,
    age: Annotated[
        float | None, typer.Option(help="In the model's unit. By default its present age.")
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Take back the reading at --age.")
    ] = False,
) -> None:
    """Give the running daemon the result of an inspection."""
    settings = load(config)
    names = [model.name for model in settings.deteriorations]
    if name not in names:
        hint = suggest(name, names) if names else "the configuration has none"
        raise InputError(f'no [[deterioration]] is named "{name}"; {hint}')
    values = [None if math.isnan(value) else value for value in readings or ()]
    if withdraw and (values or age is None):
        raise InputError("--withdraw takes --age, and no readings")
    if not withdraw and all(value is None for value in values):
        raise InputError("give at least one reading")
    answer = trusted_client(settings).post(
        "deterioration/observe", name=name, readings=values, age=age, t=time.time()
    )
    done = "withdrawn" if withdraw else "stored"
    typer.echo(f"{name}: {done} at age {answer['age']!r}; `status` shows the remaining life")

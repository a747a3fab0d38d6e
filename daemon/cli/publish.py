"""`structwatch publish`."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structwatch.adapters.errors import InputError
from structwatch.daemon.cli.common import ConfigArgument, StructureOption
from structwatch.daemon.cli.reading import open_checked, with_progress

if TYPE_CHECKING:
    from structwatch.daemon.config import Config, StructureConfig
    from structwatch.filters.arrays import Floats


def publish(
    config: ConfigArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A record: a file, folder or zip.")],
    speed: Annotated[
        float, typer.Option(metavar="X", min=0, help="Times real time; 0 is at once.")
    ] = 1.0,
    packet_samples: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Samples in a packet; by default 0.25 s of them."),
    ] = None,
    structure: StructureOption = None,
) -> None:
    """Send a record to the broker, as a logger would."""
    if not math.isfinite(speed):
        raise InputError("--speed must be a finite number")

    from structwatch.daemon.config import load_config

    settings = load_config(config)
    chosen = settings.structure_named(structure)
    (record,) = open_checked([file], chosen)
    # What is sent cannot be recalled, so a file is read to its end first. A pipe reads only once.
    if record.is_rereadable:
        for _ in next(with_progress([record], "checking")):
            pass
    _send_blocks(settings, chosen, next(with_progress([record], "sending")), speed, packet_samples)


def send_samples(
    config: "Config", structure: "StructureConfig", samples: "Floats", speed: float = 1.0
) -> None:
    """Publish `samples[n, channels]` to the configured broker."""
    _send_blocks(config, structure, [samples], speed, packet_samples=None)


def _send_blocks(
    config: "Config",
    structure: "StructureConfig",
    blocks: "Iterable[Floats]",
    speed: float,
    packet_samples: int | None,
) -> None:
    import asyncio

    from structwatch.adapters.network import NetworkError
    from structwatch.daemon.offline.publish import send

    url = config.mqtt.url
    broker = config.mqtt.address()
    try:
        sent = asyncio.run(
            send(broker, structure, blocks, speed=speed, packet_samples=packet_samples)
        )
    except NetworkError as error:
        mend = "check the broker and [mqtt] url" if url else "start `structwatch run` first"
        raise NetworkError(f"{error}; {mend}") from error
    typer.echo(f"sent {sent} samples to {structure.topic} at {broker}", err=True)

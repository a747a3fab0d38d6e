"""`structwatch simulate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from structwatch.adapters.errors import InputError
from structwatch.daemon.cli.common import ConfigArgument, StructureOption


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


def simulate(
    config: ConfigArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a CSV record.")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Send it to the broker.")] = False,
    speed: Annotated[
        float,
        typer.Option(
            metavar="X",
            min=0,
            callback=_finite,
            help="Times real time for --publish; 0 is at once.",
        ),
    ] = 1.0,
    seconds: Annotated[
        float | None,
        typer.Option(
            metavar="N", min=0, callback=_finite, help="Length: 180, or that of --ground-motion."
        ),
    ] = None,
    damage: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE@SECONDS",
            help="Change a parameter, as in k4=-20%@120 or cubic4=5e11@120. May be repeated.",
        ),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            min=0,
            callback=_finite,
            help="Sensor noise, as a share of a channel's RMS: 0.05, or what equations state.",
        ),
    ] = None,
    level: Annotated[
        float,
        typer.Option(
            metavar="RMS", min=0, callback=_finite, help="RMS of the random excitation, in m/s2."
        ),
    ] = 0.5,
    ground_motion: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Excite it with a record of the input channels."),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The same seed, the same record.")
    ] = 0,
    structure: StructureOption = None,
) -> None:
    """Write or publish a simulated record of a configured structure."""
    if publish == (out is not None):
        raise InputError("give either --out FILE or --publish")

    from structwatch.adapters.records import write_record
    from structwatch.daemon.config import load_config

    settings = load_config(config)
    chosen = settings.structure_named(structure)
    chosen.require_physical_model("simulate")

    from structwatch.daemon.offline.simulate import Scenario

    scenario = Scenario(chosen, seconds=seconds, damage=damage or [], input_record=ground_motion)
    samples = scenario.record(noise=noise, level=level, seed=seed)
    if out is None:
        from structwatch.daemon.cli.publish import send_samples

        send_samples(settings, chosen, samples, speed=speed)
    else:
        write_record(out, chosen.channel_names, chosen.sample_rate_hz, samples)
        typer.echo(f"wrote {len(samples)} samples of {chosen.name} to {out}", err=True)

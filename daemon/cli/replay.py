"""`structwatch replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from structwatch.daemon.cli.common import ConfigArgument, StructureOption, announce_compiling


def replay(
    config: ConfigArgument,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="CSV records, as successive events.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    structure: StructureOption = None,
) -> None:
    """Run the monitor on records. Nothing is stored or sent."""
    from structwatch.adapters.records import read_record
    from structwatch.daemon.config import load_config

    chosen = load_config(config, needs_secrets=False).structure_named(structure)
    # A mistake in the last file's name or header should not wait for all the others.
    for file in files:
        if not file.is_fifo():
            next(read_record(file, chosen.channel_names, chosen.sample_rate_hz))

    from structwatch.daemon.findings import replay_records
    from structwatch.daemon.monitor import Monitor

    monitor = Monitor(chosen)
    announce_compiling()
    findings = replay_records(
        monitor, (read_record(file, chosen.channel_names, chosen.sample_rate_hz) for file in files)
    )
    if as_json:
        typer.echo(json.dumps(findings.as_json(), allow_nan=False))
    else:
        from structwatch.daemon.cli.summary import print_summary

        print_summary(findings, chosen, monitor.model)

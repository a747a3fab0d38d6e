"""`structwatch identify`."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from structwatch.adapters.errors import InputError
from structwatch.daemon.cli.common import ConfigArgument, StructureOption, announce_compiling
from structwatch.daemon.cli.reading import open_checked

if TYPE_CHECKING:
    from structwatch.daemon.config import StructureConfig
    from structwatch.filters.arrays import Floats
    from structwatch.filters.identifiability.assessment import Assessment
    from structwatch.filters.models.contract import Model


def identify(
    config: ConfigArgument,
    record: Annotated[
        Path | None,
        typer.Argument(metavar="[RECORD]", help="Judge the precision under this record's inputs."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    structure: StructureOption = None,
) -> None:
    """Say which parameters the sensors can determine, how well, and which sensor to add."""
    from structwatch.daemon.config import load_config

    chosen = load_config(config, needs_secrets=False).structure_named(structure)
    chosen.require_physical_model("identify")

    from structwatch.filters.identifiability.assessment import assess

    model = chosen.build_model()
    inputs = None if record is None else _read_inputs(record, chosen, model)
    announce_compiling()
    try:
        assessment = assess(model, chosen.sample_rate_hz, inputs)
    except ValueError as error:
        raise InputError(f"{chosen.origin}.model: {error}") from error
    if as_json:
        typer.echo(json.dumps(_as_json(chosen.name, assessment), allow_nan=False))
    else:
        from structwatch.daemon.cli.identify_summary import print_assessment

        print_assessment(assessment, chosen.name, model, record)


def _read_inputs(path: Path, structure: "StructureConfig", model: "Model") -> "Floats":
    """In SI units, and at rest where samples are missing."""
    import numpy as np

    from structwatch.daemon.monitoring.monitor import UnitConversion
    from structwatch.daemon.offline.records import read_excitation

    names = [model.channels[column].name for column in model.input_columns]
    if not names:
        return np.zeros((sum(map(len, open_checked([path], structure)[0])), 0))
    excitation = read_excitation(path, structure)
    columns = [structure.channel_names.index(name) for name in names]
    samples = np.zeros((len(excitation), len(structure.columns)))
    samples[:, columns] = excitation
    inputs = UnitConversion(structure).to_si(samples)[:, columns]
    for name, column, values in zip(names, model.input_columns, inputs.T, strict=True):
        known = np.isfinite(values)
        if not known.any():
            raise InputError(f"{path}: {name} has no samples")
        # A building's sensors have offsets, which do not shake it.
        values -= 0.0 if model.channels[column].quantity == "input" else values[known].mean()
        values[~known] = 0.0
    return inputs


def _as_json(name: str, assessment: "Assessment") -> dict[str, Any]:
    found = {"structure": name, "verdict": assessment.verdict, **asdict(assessment)}
    for parameter in found["parameters"].values():
        if math.isinf(parameter["variation"]):
            parameter["variation"] = None
    return found

"""`structwatch fit`."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from structwatch.adapters.errors import InputError, suggest
from structwatch.daemon.cli.common import ConfigArgument, StructureOption, announce_compiling
from structwatch.daemon.cli.reading import open_checked

if TYPE_CHECKING:
    from structwatch.daemon.config import Config, StructureConfig
    from structwatch.daemon.config.deterioration import DeteriorationConfig
    from structwatch.daemon.fitting.result import Fit

_HISTORY_METHODS = ("pfgm", "tpfgm", "ibis", "tibis", "smc")
_RECORD_METHODS = ("smc", "advi")
_LINE_INTERVAL_S = 5.0


def fit(
    config: ConfigArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A deterioration history or a vibration record.")
    ],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"For a history {', '.join(_HISTORY_METHODS)}; by default the configured one. "
            f"For a record {' (the default) or '.join(_RECORD_METHODS)}.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a self-contained HTML report.")
    ] = None,
    structure: StructureOption = None,
    deterioration: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which deterioration the history is of.")
    ] = None,
) -> None:
    """Find the posterior given a whole file. Nothing is stored or sent."""
    from structwatch.daemon.config import StructureConfig, load_config
    from structwatch.daemon.fitting.report import fit_report
    from structwatch.daemon.report.outputs import created, refuse_overwriting

    subject = _choose(load_config(config, needs_secrets=False), structure, deterioration)
    refuse_overwriting([config, file], [report])
    with ExitStack() as files:
        report_file = report and files.enter_context(created(report))
        if isinstance(subject, StructureConfig):
            result = _fit_record(subject, file, method or _RECORD_METHODS[0])
        else:
            result = _fit_history(subject, file, method or subject.method)
        if report_file:
            report_file.write(fit_report(result))
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    if as_json:
        typer.echo(json.dumps(result.as_json(), allow_nan=False))
    else:
        _print(result)


def _choose(
    config: "Config", structure: str | None, deterioration: str | None
) -> "StructureConfig | DeteriorationConfig":
    parts = {part.name: part for part in config.deteriorations}
    if structure is not None and deterioration is not None:
        raise InputError("give --structure for a record or --deterioration for a history, not both")
    if deterioration is not None:
        if deterioration not in parts:
            mend = suggest(deterioration, parts) if parts else "add a [[deterioration]] table"
            raise InputError(f'--deterioration: none is named "{deterioration}"; {mend}')
        return parts[deterioration]
    if structure is not None or not parts:
        return config.structure_named(structure)
    if len(parts) + len(config.structures) > 1:
        choices = [f"--deterioration {name}" for name in parts]
        choices += [f"--structure {each.name}" for each in config.structures]
        raise InputError(f"say what the file is of: {' or '.join(choices)}")
    return config.deteriorations[0]


def _fit_history(part: "DeteriorationConfig", file: Path, method: str) -> "Fit":
    from structwatch.daemon.fitting.deterioration import fit_history

    _check_method(method, _HISTORY_METHODS, "a deterioration history")
    with _progress(f"fitting {part.name} by {method}") as progress:
        return fit_history(part, file, method, progress)


def _fit_record(structure: "StructureConfig", file: Path, method: str) -> "Fit":
    import numpy as np

    from structwatch.daemon.fitting.vibration import fit_vibration

    structure.require_physical_model("fit")
    _check_method(method, _RECORD_METHODS, "a vibration record")
    (record,) = open_checked([file], structure)
    samples = np.concatenate(list(record))
    announce_compiling()
    with _progress(f"fitting {structure.name} by {method}") as progress:
        return fit_vibration(structure, samples, method, progress)


def _check_method(method: str, methods: tuple[str, ...], kind: str) -> None:
    if method not in methods:
        raise InputError(f'--method: "{method}" cannot fit {kind}; use one of {", ".join(methods)}')


@contextmanager
def _progress(doing: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Anywhere else, a line every few seconds."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(doing), total=None)
            yield lambda share: bar.update(task, completed=share, total=1)
        return
    began = told_at = time.monotonic()

    def tell(share: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at >= _LINE_INTERVAL_S:
            told_at = time.monotonic()
            typer.echo(f"{doing}: {share:.0%}", err=True)

    yield tell
    typer.echo(f"{doing}: done in {time.monotonic() - began:.1f} s", err=True)


def _print(result: "Fit") -> None:
    from rich.console import Console

    from structwatch.daemon.cli.tables import figure, new_table

    parameters = new_table("parameter", "mean", "std", "learnt")
    for name, each in result.parameters.items():
        learnt = "yes" if each.learnt else "no"
        parameters.add_row(name, figure(each.mean, 5), figure(each.std, 2), learnt)
    diagnostics = new_table("diagnostic", "value")
    for name, value in result.diagnostics.items():
        diagnostics.add_row(
            name, str(value).lower() if isinstance(value, int) else figure(value, 5)
        )
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(parameters, "", diagnostics)
    if result.outlook:
        console.print("", *result.outlook.sentences(), sep="\n")

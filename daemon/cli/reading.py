"""Opening records for a command, and showing how far it has read."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from structwatch.adapters.records import Record
    from structwatch.adapters.records.source import Block
    from structwatch.daemon.config import StructureConfig


def note(text: str) -> None:
    typer.echo(f"note: {text}", err=True)


def open_checked(files: Sequence[Path], structure: "StructureConfig") -> list["Record"]:
    """Open the records and read the start of each, so that a bad file is reported at once."""
    from structwatch.daemon.offline.records import open_events

    records = open_events(files, structure, note)
    for record in records:
        if record.is_rereadable:
            next(iter(record))
    return records


def with_progress(records: Sequence["Record"], doing: str) -> Iterator[Iterable["Block"]]:
    """The records, behind a bar if standard error is a terminal."""
    for number, record in enumerate(records, start=1):
        count = f" {number} of {len(records)}" if len(records) > 1 else ""
        yield _shown(record, doing + count)


def _shown(record: "Record", label: str) -> Iterator["Block"]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield from record
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=record.length or None)
        for block in record:
            yield block
            progress.advance(task, len(block))

"""From a CSV record to blocks of evenly spaced samples."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.table import CsvTable
from structwatch.adapters.records.timeline import Timeline
from structwatch.adapters.text import open_text

# Passing over "Time (s)" as just another column would leave a wrong rate and gaps unseen.
_TIME_HEADING = re.compile(r"time(stamp|[\W_].*)?", re.IGNORECASE)


def read_record(
    path: Path | str, channel_names: Sequence[str], sample_rate_hz: float
) -> Iterator[NDArray[np.float64]]:
    """Yield blocks `[n, channels]` in the order of `channel_names`, with NaN where missing.

    Memory does not grow with the file. `InputError` names the file, the line and the cause, and
    may come after earlier blocks were yielded.
    """
    path = Path(path)
    with open_text(path) as file:
        table = CsvTable(path, file)
        columns = [_channel_column(table, name, channel_names) for name in channel_names]
        time_column = _time_column(table, taken=columns)
        if time_column is None:
            blocks = (rows.values for rows in table.blocks(columns) if len(rows.values))
        else:
            timeline = Timeline(sample_rate_hz, table.error)
            timed = table.blocks([*columns, time_column])
            blocks = (block for rows in timed for block in timeline.spread(rows))
        if (first := next(blocks, None)) is None:
            raise InputError(f"{path}: has a header but no samples")
        yield first
        yield from blocks


def _channel_column(table: CsvTable, name: str, all_names: Sequence[str]) -> int:
    found = [column for column, heading in enumerate(table.header) if heading == name]
    # Letter case matters only where it tells two channels apart.
    if not found and sum(other.casefold() == name.casefold() for other in all_names) == 1:
        folded = (heading.casefold() for heading in table.header)
        found = [column for column, heading in enumerate(folded) if heading == name.casefold()]
    if len(found) == 1:
        return found[0]
    if found:
        cause = f'{len(found)} columns are named "{name}"; rename all but one'
    elif any(separator in table.header[0] for separator in ";\t|"):
        cause = "the columns are not separated by commas; save the file as comma-separated CSV"
    else:
        headings = ", ".join(repr(heading[:40]) for heading in table.header[:20])
        cause = f'no column is named "{name}"; the first row must name the channels, not {headings}'
    raise table.error(table.header_line, cause)


def _time_column(table: CsvTable, taken: Sequence[int]) -> int | None:
    free = [(column, name) for column, name in enumerate(table.header) if column not in taken]
    found = [column for column, name in free if name == "time"] or [
        column for column, name in free if _TIME_HEADING.fullmatch(name)
    ]
    if len(found) > 1:
        raise table.error(table.header_line, 'has several time columns; name just one "time"')
    return found[0] if found else None

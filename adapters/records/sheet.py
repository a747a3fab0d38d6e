"""A file of delimited text as a source, streamed in bounded memory."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.records import cells
from structwatch.adapters.records.layout import HEAD_LINES, find_layout
from structwatch.adapters.records.source import Block, Column, File, check_rate, size_of
from structwatch.adapters.records.table import RowReader, Rows
from structwatch.adapters.records.timeline import evenly_spaced
from structwatch.adapters.text import open_text


class Sheet:
    def __init__(self, file: File) -> None:
        self.file = file
        text = open_text(file)
        self._head = list(islice(text, HEAD_LINES))
        self._pipe = text if isinstance(file, Path) and not file.is_file() else None
        if self._pipe is None:
            text.close()
        try:
            self._layout = layout = find_layout(file, self._head)
        except csv.Error as error:
            raise InputError(f"{file}: is not delimited text: {error}") from error
        self.place = f"{file}, line {layout.header_line}"
        every = []
        for heading, unit in zip_longest(layout.headings, layout.units[: len(layout.headings)]):
            name, unit_in_heading = cells.name_and_unit(heading)
            every.append(Column(name, unit or unit_in_heading))
        self._time = self._find_time(every)
        self._seconds_per_unit = 1.0 if self._time is None else _time_unit_s(every[self._time])
        self._positions = [at for at, one in enumerate(every) if one.name and at != self._time]
        self.columns = [every[at] for at in self._positions]
        last = self._head[-10:]
        self.length = size_of(file) * len(last) // sum(map(len, last))
        self.start_s: float | None = None
        self.rate_hz: float | None = next(iter(layout.rates_hz.values()), None)
        if self._time is not None:
            self._read_clock(self._time)

    def blocks(self, columns: Sequence[int], rate_hz: float) -> Iterator[Block]:
        chosen = [self._positions[column] for column in columns]
        for column, at in zip(columns, chosen, strict=True):
            check_rate(self.place, self.columns[column], self._layout.rates_hz.get(at), rate_hz)
        timed = [] if self._time is None else [self._time]
        table = RowReader(self.file, self._layout, chosen + timed, self._time)
        with self._pipe or open_text(self.file) as text:
            rows = table.blocks(chain(self._head, text) if self._pipe else text)
            if timed:
                yield from evenly_spaced(map(self._in_seconds, rows), rate_hz, table.error)
            else:
                yield from (block.values for block in rows if len(block.values))

    def _in_seconds(self, rows: Rows) -> Rows:
        rows.values[:, -1] *= self._seconds_per_unit
        return rows

    def _find_time(self, columns: list[Column]) -> int | None:
        found = [at for at, one in enumerate(columns) if one.name.casefold() == "time"] or [
            at
            for at, one in enumerate(columns)
            if cells.TIME_HEADING.fullmatch(one.name) and (at == 0 or len(one.name) > 1)
        ]
        if len(found) > 1:
            raise InputError(f'{self.place}: has several time columns; name just one "time"')
        if found:
            return found[0]
        # Whatever its heading, a first column of date stamps is the time.
        for line in self._head[self._layout.lines_before_data :][:1]:
            if any(map(cells.STAMP.fullmatch, cells.split(line, self._layout.delimiter)[:1])):
                return 0
        return None

    def _read_clock(self, time: int) -> None:
        for rows in RowReader(self.file, self._layout, [time], time).blocks(self._head):
            times = self._in_seconds(rows).values[:, 0]
            times = times[np.isfinite(times)]
            self.start_s = float(times[0]) if len(times) else None
            steps = np.diff(times)
            if len(steps) and (usual := np.median(steps)) > 0:
                self.rate_hz = float(1 / steps[steps < 1.75 * usual].mean())


def _time_unit_s(column: Column) -> float:
    unit = cells.plain_unit(column.unit or re.split(r"[\W_]+", column.name)[-1])
    return cells.SECONDS_PER_UNIT.get(unit, 1.0)

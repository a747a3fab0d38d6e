"""Comma-separated text as blocks of numbers. It knows nothing of time or channels."""

import csv
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from structwatch.adapters.errors import InputError

BLOCK_ROWS = 4096


class Rows(NamedTuple):
    values: NDArray[np.float64]
    """Shape [rows, columns]; NaN where a cell is empty."""
    lines: NDArray[np.int64]
    """The line of the file that each row is on, from 1."""


class CsvTable:
    """An open file whose first line that is not blank names the columns."""

    def __init__(self, path: Path, file: TextIO) -> None:
        self._path = path
        self._file = file
        self.header_line, header = next(
            ((number, line) for number, line in enumerate(file, start=1) if line.strip()), (0, "")
        )
        if not header:
            raise InputError(f"{path}: is empty; a record starts with a row of channel names")
        if "\0" in header:
            raise InputError(f"{path}: is not text; export the record as CSV")
        self.header = [name.strip() for name in self._split(header, self.header_line)]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def blocks(self, columns: Sequence[int]) -> Iterator[Rows]:
        """The chosen columns. The others may hold anything."""
        first_line = self.header_line + 1
        while lines := list(islice(self._file, BLOCK_ROWS)):
            values = self._parse_plain(lines, columns)
            if values is None:
                yield self._parse_cell_by_cell(lines, columns, first_line)
            else:
                yield Rows(values, first_line + np.arange(len(lines)))
            first_line += len(lines)

    def _parse_plain(self, lines: list[str], columns: Sequence[int]) -> NDArray[np.float64] | None:
        """The fast path, in numpy's C parser. None if any line needs a closer look."""
        commas = len(self.header) - 1
        # With `usecols`, loadtxt would let a row of the wrong length pass.
        if any(line.count(",") != commas or '"' in line or line.isspace() for line in lines):
            return None
        for spelt in (lines, map(_spell_empty_cells, lines)):
            with suppress(ValueError):
                values = np.loadtxt(spelt, delimiter=",", usecols=columns, comments=None, ndmin=2)
                return None if np.isinf(values).any() else values
        return None

    def _parse_cell_by_cell(
        self, lines: list[str], columns: Sequence[int], first_line: int
    ) -> Rows:
        rows, numbers = [], []
        for number, line in enumerate(lines, start=first_line):
            if line.isspace():
                continue
            cells = self._split(line, number)
            if len(cells) != len(self.header):
                raise self.error(
                    number,
                    f"has {len(cells)} cells but the header has {len(self.header)}; "
                    "give every row one cell a column, and write numbers as 0.5",
                )
            rows.append([self._number(cells[column], column, number) for column in columns])
            numbers.append(number)
        return Rows(np.array(rows).reshape(-1, len(columns)), np.array(numbers, dtype=np.int64))

    def _split(self, line: str, number: int) -> list[str]:
        try:
            return next(csv.reader([line], skipinitialspace=True))
        except csv.Error as error:
            raise self.error(number, f"is not CSV: {error}") from error

    def _number(self, cell: str, column: int, line: int) -> float:
        if not cell.strip():
            return math.nan
        try:
            value = float(cell)
            if not math.isinf(value) and "_" not in cell:  # Python alone reads 1_0 as 10.
                return value
        except ValueError:
            pass
        raise self.error(
            line,
            f"{cell[:40]!r} under {self.header[column]} is not a finite number; "
            "write numbers as 0.5, times in seconds, and leave a missing sample empty",
        )


def _spell_empty_cells(line: str) -> str:
    """A slow channel leaves a cell empty in nearly every row, and loadtxt refuses those."""
    # Twice, since neighbouring empty cells share a comma.
    return f",{line.rstrip()},".replace(",,", ",nan,").replace(",,", ",nan,")[1:-1]

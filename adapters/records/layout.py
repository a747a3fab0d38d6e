"""Finds, from the first lines of delimited text, how its rows are laid out."""

import re
from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean
from typing import TypeVar

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.cells import (
    NUMBER,
    SPACES,
    TIME_HEADING,
    is_value,
    plain_unit,
    split,
)
from structwatch.adapters.records.source import File

HEAD_LINES = 300
"""How many lines `find_layout` should be shown."""

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_STATED_RATE = re.compile(
    r"sampl(?:e|ing)[ _]?(?:rate|frequency)\W*(?:hz\W*)?(\d+(?:\.\d+)?)\s*(k?)(?:hz)?\W*$", re.I
)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

Row = list[str]
Line = TypeVar("Line")


@dataclass
class TextLayout:
    delimiter: str
    headings: Row
    header_line: int
    """From 1, as an editor counts."""
    lines_before_data: int
    units: Row = field(default_factory=list)
    rates_hz: dict[int, float] = field(default_factory=dict)
    """By column, where the lines above the data state them."""
    decimal_comma: bool = False
    optional_last_cell: bool = False


def find_layout(file: File, head: list[str]) -> TextLayout:
    first = next((line for line in head if line.strip()), "")
    if not first:
        raise InputError(f"{file}: is empty; a record starts with a row of channel names")
    if "\0" in first:
        raise InputError(f"{file}: is not text, nor named as a known format; export it as CSV")
    is_labview = first.startswith("LabVIEW Measurement")
    if is_labview:
        delimiter = "," if "Separator,Comma\n" in head or "," in first else "\t"
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(head, delimiter))
    rows = [split(line, delimiter) for line in head]
    if is_labview:
        layout = _labview(file, rows, delimiter)
    elif rows[0][:1] == ["TOA5"] and len(rows) >= 4:
        layout = TextLayout(delimiter, rows[1], header_line=2, lines_before_data=4, units=rows[2])
    else:
        layout = _free_form(file, rows, delimiter)
        for line in head[: layout.header_line - 1]:
            if stated := _STATED_RATE.search(line):
                rate_hz = float(stated[1]) * (1000 if stated[2] else 1)
                layout.rates_hz = dict.fromkeys(range(len(layout.headings)), rate_hz)
    layout.decimal_comma = _has_decimal_commas(file, rows, layout)
    return layout


def _fit(head: list[str], delimiter: str) -> tuple[bool, float, bool]:
    """Whether a delimiter splits the last lines, and into how large a share of values."""
    rows = [split(line, delimiter) for line in _tail([line for line in head if line.strip()])]
    is_parted = sum(len(row) > 1 for row in rows) * 2 >= len(rows)
    share = fmean(_share_of_values(row) * (len(row) > 1) for row in rows) if is_parted else 0.0
    # A single column of numbers has no delimiter, though its title may hold spaces.
    return is_parted, share, not is_parted and delimiter == ","


def _tail(lines: list[Line]) -> list[Line]:
    """The last lines, which are the least likely to be titles."""
    return lines[len(lines) // 2 :][-20:]


def _share_of_values(row: Row) -> float:
    filled = [cell for cell in row if cell]
    return sum(map(is_value, filled)) / max(1, len(filled))


def _free_form(file: File, rows: list[Row], delimiter: str) -> TextLayout:
    """Title lines, the names, perhaps units and rules, then the data."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError(f"{file}: has only empty cells")
    width = Counter(len(rows[index]) for index in reversed(_tail(filled))).most_common(1)[0][0]
    starts = (
        n for n in range(len(filled)) if _opens_data([rows[i] for i in filled[n : n + 4]], width)
    )
    above = filled[: next(starts, 1)]
    named = [index for index in above if any(re.search(r"[^\W\d_]", cell) for cell in rows[index])]
    if not named:
        raise InputError(f"{file}, line {filled[0] + 1}: add a row above it that names the columns")
    last_words = named[-1]
    units: Row = []
    if len(named) > 1 and _is_units(rows[named[-1]], below=rows[named[-2]]):
        units = rows[named.pop()]
    headings = list(rows[named[-1]])
    if headings[0] == "#" and delimiter == SPACES:
        del headings[0]
    headings[0] = headings[0].lstrip("#% ")
    # A rule below the names is passed over, but never a row that holds a sample.
    early = (at for at in above if at > last_words and _share_of_values(rows[at]))
    layout = TextLayout(delimiter, headings, named[-1] + 1, next(early, above[-1] + 1), units)
    if "SampleTimeFine" in headings:
        _allow_for_xsens(layout, rows)
    return layout


def _opens_data(rows: list[Row], width: int) -> bool:
    first = rows[0]
    if any(TIME_HEADING.fullmatch(cell) for cell in first[:1]):
        return False
    if len(first) != width:
        return len(first) > 1 and all(map(is_value, first))
    if is_value(first[0]) and sum(map(bool, first)) > 1 and _share_of_values(first) > 0.5:
        return True
    # A title such as "Operator,7" looks like data too, but the names follow it.
    return all(_share_of_values(row) and not TIME_HEADING.fullmatch(row[0]) for row in rows)


def _is_units(row: Row, below: Row) -> bool:
    cells = [cell for cell in row if cell]
    # Names differ from each other, and units seldom do.
    repeats = len(set(cells)) < len(cells) <= len(set(below))
    known = sum(repeats or bool(plain_unit(cell)) or cell[0] in "([" for cell in cells)
    return (
        len(row) == len(below) and sum(map(bool, below)) >= len(cells) and 2 * known >= len(cells)
    )


def _allow_for_xsens(layout: TextLayout, rows: list[Row]) -> None:
    """An Xsens export counts microseconds, and opens with a row of zeros that is no reading."""
    layout.units = ["us" if name == "SampleTimeFine" else "" for name in layout.headings]
    for row in rows[layout.lines_before_data :][:1]:
        cells = [
            c for name, c in zip(layout.headings, row, strict=False) if name.startswith("Acc_")
        ]
        if cells and not any(cell.strip("0.,") for cell in cells):
            layout.lines_before_data += 1


def _labview(file: File, rows: list[Row], delimiter: str) -> TextLayout:
    # The one reader on PyPI, lvm_read, unpickles a cache that it finds beside the file.
    header = next((index for index, row in enumerate(rows) if row[:1] == ["X_Value"]), None)
    if header is None:
        raise InputError(f"{file}: has no X_Value row to name the columns")
    settings = {row[0]: row[1:] for row in rows[:header] if row}
    if (dimension := settings.get("X_Dimension", ["Time"])[0]).casefold() != "time":
        raise InputError(f"{file}: is not a time history: it runs along {dimension}")
    headings = list(rows[header])
    layout = TextLayout(delimiter, headings, header + 1, header + 1)
    layout.units = ["", *settings.get("Y_Unit_Label", [])]
    layout.optional_last_cell = headings[-1] == "Comment"
    x_columns = settings.get("X_Columns", ["One"])[0]
    if x_columns != "One":
        for column, step in enumerate(settings.get("Delta_X", []), start=1):
            if NUMBER.fullmatch(step) and (step_s := float(step.replace(",", "."))) > 0:
                layout.rates_hz[column] = 1 / step_s
    for column, heading in enumerate(headings):
        if heading == "Comment" or (heading == "X_Value" and (column or x_columns == "No")):
            headings[column] = ""
    return layout


def _has_decimal_commas(file: File, rows: list[Row], layout: TextLayout) -> bool:
    data = enumerate(rows[layout.lines_before_data :], start=layout.lines_before_data + 1)
    numbers = [(line, cell) for line, row in data for cell in row if NUMBER.fullmatch(cell)]
    commas = [(line, cell) for line, cell in numbers if "," in cell]
    if len(commas) <= sum("." in cell for _, cell in numbers):
        return False
    if layout.delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"{file}, line {line}: the comma in {cell} may mark decimals or thousands; "
            "write numbers as 1234.5"
        )
    return True

"""What one cell of delimited text may hold: a number, a date stamp, a unit or a heading."""

import csv
import re
from contextlib import suppress
from datetime import UTC, date, datetime

from structwatch.adapters.text import UNDECODABLE

SPACES = " "
"""The delimiter that stands for any run of white space."""

NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d+([.,]\d+)*\.?|[.,]\d+)(e[-+]?\d+)?|nan", re.I)
STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}),?[T _]+)?"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?",
    re.I,
)
# Passing over "Time (s)" as just another column would leave a wrong rate and gaps unseen.
TIME_HEADING = re.compile(
    r"(date[ _/]?)?time(stamp)?([\W_].*)?|t|zeit|temps|seconds|x_value|sampletimefine", re.I
)
SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

_UNIT = re.compile(
    r"[cmu]?m(/s2?)?|in(/s2?)?|ft/s2|m?g|gal|[mkM]?N|m?V|counts|[mun]?s|min|h|deg[CF]|[CK]|Hz|[kM]?Pa"
)
_UNIT_WORDS = {
    "sec": "s",
    "seconds": "s",
    "volt": "V",
    "volts": "V",
    "voltageunscaled": "V",
    "newtons": "N",
    "count": "counts",
    "oc": "degC",
    "degc": "degC",
    "degf": "degF",
    "n": "N",
    "kn": "kN",
    "v": "V",
    "mv": "mV",
    "c": "C",
    "k": "K",
}
_UNIT_SPELLINGS = {
    rf"(?<=/s)(ec)?(\^2|\*\*2|\N{{SUPERSCRIPT TWO}}|{UNDECODABLE}|/s(ec)?|2)$": "2",
    r"(?<=m)[.*]?s\^?-2$": "/s2",
    r"/sec$": "/s",
    rf"^[\N{{DEGREE SIGN}}{UNDECODABLE}](?=[cf]$)": "deg",
    rf"^[\N{{MICRO SIGN}}\N{{GREEK SMALL LETTER MU}}{UNDECODABLE}]": "u",
}
_HEADING_AND_UNIT = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]+)[)\]]")
# A space inside a date stamp, or before a bracketed unit, does not separate two cells.
_SPACED_CELL = re.compile(r'"[^"]*"|[\d/.-]{8,10} \d+:\S+|[^\s(\[]\S* [(\[]\S+|\S+')


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell))


def plain_unit(spelt: str) -> str:
    """The unit as a configuration spells it, or "" if it is not one that we know."""
    unit = re.sub(r"[][()\s]", "", spelt)
    if _UNIT.fullmatch(unit):
        return unit
    unit = unit.lower()
    for pattern, plain in _UNIT_SPELLINGS.items():
        unit = re.sub(pattern, plain, unit)
    unit = _UNIT_WORDS.get(unit, unit)
    return unit if _UNIT.fullmatch(unit) else ""


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `roof (g)`. Brackets that hold no unit are part of the name."""
    parts = _HEADING_AND_UNIT.fullmatch(heading)
    return (parts[1], parts[2]) if parts and plain_unit(parts[2]) else (heading, "")


class StampReader:
    """Turns a column's date stamps, in order, into seconds.

    Only the time between stamps matters. So 01/02/2024 need not be told from 02/01/2024 until the
    date changes, and then the reading that makes the two days nearest is the right one.
    """

    def __init__(self) -> None:
        self._date = ""
        self._day = 0
        self._time_of_day = 0.0

    def seconds(self, cell: str) -> float:
        """Raises `ValueError` if the cell is not a stamp."""
        with suppress(ValueError):
            if ":" in cell and (moment := datetime.fromisoformat(cell)):
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        parts = STAMP.fullmatch(cell)
        if parts is None:
            raise ValueError(cell)
        hour = int(parts["hour"])
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
        second = float((parts["second"] or "0").replace(",", "."))
        time_of_day = 3600 * hour + 60 * int(parts["minute"]) + second
        if parts["date"]:
            self._turn_to(parts["date"])
        elif time_of_day < self._time_of_day - 23 * 3600:
            self._day += 1
        self._time_of_day = time_of_day
        return 86_400 * self._day + time_of_day

    def _turn_to(self, new: str) -> None:
        if new == self._date:
            return
        days = _readings(new)
        if self._date:
            before = _readings(self._date)
            self._day += min((days[way] - before[way] for way in days.keys() & before), key=abs)
        else:
            self._day = min(days.values(), key=abs)
        self._date = new


def _readings(text: str) -> dict[str, int]:
    """The days since 1970 that a date may mean, by the order of its fields."""
    first, second, third = map(int, re.split(r"[-/.]", text))
    year = third + 2000 * (third < 100)
    orders = {"dmy": (year, second, first), "mdy": (year, first, second)}
    days = {}
    for order, fields in ({"ymd": (first, second, third)} if first > 31 else orders).items():
        with suppress(ValueError):
            days[order] = (date(*fields) - date(1970, 1, 1)).days
    return days

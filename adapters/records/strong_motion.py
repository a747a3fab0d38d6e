"""The fixed-width text of strong-motion archives: PEER AT2, CSMIP V2 and USGS SMC."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.source import Block, ChannelTrace, Column, File
from structwatch.adapters.text import open_text

_AT2_SIZE = re.compile(r"\s*(?:NPTS\s*=)?\s*(\d+)[\s,]+(?:DT\s*=)?\s*([\d.]+(?:E[-+]?\d+)?)", re.I)
_V2_DATA = re.compile(
    r"\s*(\d+) points of accel data equally spaced at\s+([\d.]+) sec, in (\S+?)\.?(?:\s|$)"
    r"(?:.*\(\d+f(\d+))?",
    re.I,
)
_V2_CHANNEL = re.compile(r"Chan\s*(\d+):\s*(.*?)(?:\s{2,}|$)(?:.*Location:(.*))?", re.I)
_V2_START = re.compile(r"(?:Start|Trigger) time:\s*(\d+/ ?\d+/\d\d),\s*(\d+): ?(\d+): ?([\d.]+)")
_SMC_NO_INTEGER = -32768
_SMC_NO_REAL = 1e38  # It is written as 1.7e38.


def read_at2(file: File) -> Iterator[ChannelTrace]:
    lines = _lines(file)
    size = _AT2_SIZE.match(lines[3]) if len(lines) > 4 else None
    if size is None:
        raise InputError(f"{file}, line 4: a PEER record gives NPTS and DT here")
    unit = re.search(r"UNITS OF ([\w/]+)", lines[2], re.I)
    column = Column(file.stem, unit[1] if unit else "", location=lines[1].strip())
    load = partial(_numbers, file, lines, 4, int(size[1]), width=None)
    yield ChannelTrace(file, column, int(size[1]), load, 1 / float(size[2]))


def read_v2(file: File) -> Iterator[ChannelTrace]:
    """The accelerations. A file may hold one channel or a whole station's."""
    lines = _lines(file)
    column, start_s = None, None
    for index, line in enumerate(lines):
        if channel := _V2_CHANNEL.match(line):
            place = (channel[3] or "").strip()
            # A recorder counts only its own channels; drawings and file names go by the station's.
            number = int((re.search(r"Sta Chn:\s*(\d+)", line) or channel)[1])
            column = Column(f"chan{number}", direction=channel[2], location=place)
        elif "time:" in line and (start := _V2_START.search(line)):
            day = datetime.strptime(start[1].replace(" ", ""), "%m/%d/%y").replace(tzinfo=UTC)
            start_s = day.timestamp() + 3600 * int(start[2]) + 60 * int(start[3]) + float(start[4])
        elif column and (data := _V2_DATA.match(line)):
            count = int(data[1])
            load = partial(_numbers, file, lines, index + 1, count, width=int(data[4] or 10))
            column = Column(column.name, data[3], column.direction, column.location)
            yield ChannelTrace(file, column, count, load, 1 / float(data[2]), start_s)


def read_smc(file: File) -> Iterator[ChannelTrace]:
    """11 lines of text, 48 integers, 50 reals, comments, and then the samples in cm/s2."""
    lines = _lines(file)
    if not lines or "ACCELEROGRAM" not in lines[0].upper():
        raise InputError(f"{file}, line 1: is not an accelerogram's time history")
    integers = [int(value) for value in _numbers(file, lines, 11, 48, width=10)]
    rate_hz = float(_numbers(file, lines, 17, 50, width=15)[1])
    if rate_hz > _SMC_NO_REAL:
        raise InputError(f"{file}, line 18: gives no sample rate; use the corrected record")
    comments, count = integers[15:17]
    notes = "".join(lines[27 : 27 + comments])
    code = re.search(r"<SCNL>(\S+)", notes)
    location = re.search(r"<loclbl=>(.*?)<end>", notes)
    component = re.search(r"component=\s*(\S+)", lines[5])
    axis = component[1] if component else ""
    column = Column(
        code[1] if code else file.stem,
        "cm/s2",
        direction=f"{int(axis) % 180} deg" if axis.isdecimal() else axis,
        location=location[1] if location else "",
    )
    load = partial(_numbers, file, lines, 27 + comments, count, width=10)
    yield ChannelTrace(file, column, count, load, rate_hz, _smc_start_s(integers))


def _smc_start_s(integers: list[int]) -> float | None:
    year, day, hour, minute, second, milliseconds = integers[1:7]
    if _SMC_NO_INTEGER in (year, day, hour, minute, second):
        return None
    since = timedelta(day - 1, second, 0, max(0, milliseconds), minute, hour)
    return (datetime(year, 1, 1, tzinfo=UTC) + since).timestamp()


def _lines(file: File) -> list[str]:
    with open_text(file) as text:
        return text.readlines()


def _numbers(file: File, lines: list[str], first: int, count: int, width: int | None) -> Block:
    """Fields of a fixed width may touch, so they cannot be split at spaces."""
    values: list[float] = []
    for number, line in enumerate(map(str.rstrip, lines[first:]), start=first + 1):
        if len(values) >= count:
            break
        if width is None:
            fields = re.sub(r"(?<=\d)-", " -", line).split()
        else:
            fields = [line[at : at + width] for at in range(0, len(line), width)]
        try:
            values.extend(map(float, fields))
        except ValueError as error:
            raise InputError(f"{file}, line {number}: is not a row of numbers") from error
    if len(values) < count:
        raise InputError(f"{file}, line {len(lines)}: ends after {len(values)} of {count} values")
    return np.array(values[:count])

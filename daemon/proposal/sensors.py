"""Which of a record's columns are the sensors to use, and what they read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from structwatch.adapters.errors import InputError, suggest
from structwatch.adapters.records import Record
from structwatch.adapters.records.cells import plain_unit
from structwatch.adapters.records.matching import (
    SourceColumn,
    axes_among,
    columns_of,
    find_column,
    moving_axis,
)
from structwatch.adapters.records.source import Block, Source
from structwatch.daemon.config.units import SI_PER_UNIT

_ACCELERATIONS = SI_PER_UNIT["acceleration"]
_RAW_UNITS = ("V", "mV", "counts")
_NOT_MOTION = re.compile(r"record$|index$|sample$|date$|.*counter|.*temp|batt|force|disp", re.I)
_GROUND = re.compile(r"ground|base|table|input", re.I)
_FLOOR = re.compile(r"(?:floor|level|storey|story)[\W_]*(\d{1,2})(?!\d)", re.I)
_MOST_BLOCKS = 256  # A million samples are plenty for a spectrum, and bound the memory.
_MOST_UNPLACED = 8  # With more sensors than this, some are sure to share a floor.


@dataclass(eq=False)
class ProposedSensor:
    found: SourceColumn
    name: str
    column: str
    motion: Block
    """Without its offset or gaps; in m/s2 if the unit is stated."""
    floor: int | None
    sign: int = 1

    @property
    def stated_unit(self) -> str:
        return plain_unit(self.found.column.unit)

    @property
    def needs_scale(self) -> bool:
        return self.stated_unit in _RAW_UNITS

    @property
    def direction(self) -> str:
        axis = re.search(r"(?:^a?|[\W_\d])([xyz])$", self.found.column.name, re.I)
        return (self.found.column.direction or (axis[1] if axis else "")).casefold()

    @property
    def rms(self) -> float:
        return float(self.motion.std())


def choose_sensors(
    sources: Sequence[Source], floors: Mapping[str, int], rate_hz: float | None
) -> tuple[list[ProposedSensor], float, list[SourceColumn]]:
    """The sensors from the ground up, their rate, and the likely columns that were left out."""
    every = columns_of(sources)
    chosen = [_named(name, every) for name in floors]
    rate_hz = rate_hz or _round_rate(chosen[0].source if chosen else sources[0])
    likely = [] if chosen else [one for source in sources for one in _likely(source, rate_hz)]
    if len(chosen or likely) < 2:
        raise InputError(
            f"{sources[0].file}: needs the acceleration of the ground and of a floor; give every "
            "file of one event, or choose columns with --channel COLUMN=FLOOR"
        )
    samples = np.concatenate(list(islice(Record(chosen or likely, rate_hz), _MOST_BLOCKS)))
    sensors = [
        _sensor(found, every, column)
        for found, column in zip(chosen or likely, samples.T, strict=True)
    ]
    for sensor, floor in zip(sensors, floors.values(), strict=False):
        sensor.floor = floor
    if not chosen:
        sensors = _in_one_plane([sensor for sensor in sensors if sensor.rms > 0])
    if len(sensors) < 2 or not all(sensor.rms for sensor in sensors):
        raise InputError(f"{sources[0].file}: needs a ground and a floor channel that both move")
    left_out = [one for one in likely if one not in [sensor.found for sensor in sensors]]
    return _from_the_ground_up(sensors), rate_hz, left_out


def _named(name: str, every: list[SourceColumn]) -> SourceColumn:
    if found := find_column(name, every):
        return found
    names = [one.column.name for one in every]
    raise InputError(f'--channel: no column is named "{name}"; {suggest(name, names)}')


def _round_rate(source: Source) -> float:
    """The shortest figure that rounded stamps could have come from."""
    if source.rate_hz is None:
        raise InputError(f"{source.file}: states neither times nor a rate; give --rate HZ")
    figures = (float(f"{source.rate_hz:.{digits}g}") for digits in range(1, 7))
    return next(rate_hz for rate_hz in figures if abs(rate_hz / source.rate_hz - 1) < 5e-4)


def _likely(source: Source, rate_hz: float) -> list[SourceColumn]:
    columns = columns_of([source])
    if len(axes_among(columns)) > 1 and (axis := moving_axis(columns, rate_hz)):
        return [axis]
    return [
        one
        for one in columns
        if plain_unit(one.column.unit) in ("", *_ACCELERATIONS, *_RAW_UNITS)
        and not _NOT_MOTION.match(one.column.name)
    ]


def _sensor(found: SourceColumn, every: list[SourceColumn], samples: Block) -> ProposedSensor:
    name = column = found.column.name
    if sum(one.column.name == name for one in every) > 1:
        name, column = found.source.file.stem, found.full_name
    is_read = np.isfinite(samples)
    motion = np.where(is_read, samples - samples[is_read].mean() if is_read.any() else 0.0, 0.0)
    motion *= _ACCELERATIONS.get(plain_unit(found.column.unit), 1.0)
    numbered = _FLOOR.search(name)
    floor = int(numbered[1]) if numbered else 0 if _GROUND.search(name) else None
    return ProposedSensor(found, name, column, motion, floor)


def _in_one_plane(sensors: list[ProposedSensor]) -> list[ProposedSensor]:
    """A shear model sways one way: that of the strongest sensor that is not vertical."""
    level = [one for one in sensors if one.direction not in ("up", "z")]
    if len(level) < 2:
        return level
    strongest = max(level, key=lambda sensor: sensor.rms)
    level = [one for one in level if one.direction == strongest.direction]
    if len(sensors) > _MOST_UNPLACED and strongest.floor is None and len(level) > 2:
        return [min(level, key=lambda sensor: sensor.rms), strongest]
    return level


def _from_the_ground_up(sensors: list[ProposedSensor]) -> list[ProposedSensor]:
    grounds = [sensor for sensor in sensors if sensor.floor == 0]
    unplaced = [sensor for sensor in sensors if sensor.floor is None]
    if len(grounds) > 1 or not (grounds or unplaced):
        raise InputError("one column must be the ground's; give --channel COLUMN=0, and the floors")
    ground = grounds[0] if grounds else min(unplaced, key=lambda sensor: sensor.rms)
    ground.floor = 0
    return sorted(sensors, key=lambda sensor: (sensor.floor is None, sensor.floor, sensor.rms))

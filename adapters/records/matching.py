"""Which column of which file a channel means."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.cells import name_and_unit
from structwatch.adapters.records.source import Column, Source
from structwatch.adapters.text import UNDECODABLE

_AXIS = re.compile(r"(a|acc[a-z]*)?[\W_]*[xyz]", re.I)
# An axis must move this many times more than the others to be taken for the one that is meant.
_CLEAR_LEAD = 2.0


@dataclass(frozen=True)
class ChannelRequest:
    name: str
    """A column's name, `file/column`, or the name of a file that is one sensor's."""
    file_names: tuple[str, ...] = ()
    """Other names that the sensor's own file may have."""
    factor: Callable[[str], float] = lambda unit: 1.0
    """What to multiply by, given the unit that a file states. Raises `ValueError` to refuse."""


class SourceColumn(NamedTuple):
    source: Source
    position: int

    @property
    def column(self) -> Column:
        return self.source.columns[self.position]

    @property
    def full_name(self) -> str:
        return f"{self.source.file.stem}/{self.column.name}"


def columns_of(sources: Sequence[Source]) -> list[SourceColumn]:
    return [SourceColumn(source, at) for source in sources for at in range(len(source.columns))]


def find_column(
    name: str, every: Sequence[SourceColumn], rivals: Sequence[str] = ()
) -> SourceColumn | None:
    """Letter case matters only where it tells `name` from one of its `rivals`."""
    bare = name_and_unit(name)[0]
    found = [one for one in every if bare in (one.column.name, one.full_name)]
    if not found and sum(rival.casefold() == name.casefold() for rival in rivals) <= 1:
        found = [
            one for one in every if _alike(one.column.name, bare) or _alike(one.full_name, bare)
        ]
    if len(found) > 1:
        mend = "rename all but one"
        if found[0].full_name != found[1].full_name:
            mend = f'set column = "{found[0].full_name}" or the like, or give the files one by one'
        raise InputError(
            f'{found[0].source.place}: {len(found)} columns are named "{name}"; {mend}'
        )
    return found[0] if found else None


def find_sensor_file(
    wanted: ChannelRequest,
    every: Sequence[SourceColumn],
    rate_hz: float,
    note: Callable[[str], None],
) -> SourceColumn | None:
    """The one column, or the one axis that moves, of a file that is named after the channel."""
    names = {name.casefold() for name in (wanted.name, *wanted.file_names)}
    own = [one for one in every if one.source.file.stem.casefold() in names]
    if len(own) <= 1:
        return own[0] if own else None
    chosen = moving_axis(own, rate_hz)
    if chosen is None:
        raise InputError(
            f"{own[0].source.place}: it is not clear which column is {wanted.name}; "
            f'set column = "{(axes_among(own) or own)[0].full_name}" or another for that channel'
        )
    note(f"{wanted.name} is read from {chosen.full_name}, the axis that moves most")
    return chosen


def axes_among(columns: Sequence[SourceColumn]) -> list[SourceColumn]:
    return [one for one in columns if _AXIS.fullmatch(one.column.name)]


def moving_axis(columns: Sequence[SourceColumn], rate_hz: float) -> SourceColumn | None:
    axes = axes_among(columns)
    if len(axes) <= 1:
        return axes[0] if axes else None
    source = axes[0].source
    is_pipe = isinstance(source.file, Path) and source.file.is_fifo()
    if is_pipe or any(axis.source is not source for axis in axes):
        return None
    power = np.zeros(len(axes))
    for block in source.blocks([axis.position for axis in axes], rate_hz):
        power += np.nan_to_num(np.ma.masked_invalid(block).var(axis=0).filled(0.0)) * len(block)
    second, most = np.sort(power)[-2:]
    return axes[int(power.argmax())] if most > _CLEAR_LEAD**2 * second else None


def _alike(heading: str, name: str) -> bool:
    """A byte of an unknown code page may stand for any letter outside ASCII."""
    pattern = re.escape(heading).replace(UNDECODABLE, r"[^\x00-\x7f]")
    return heading.casefold() == name.casefold() or bool(re.fullmatch(pattern, name, re.I))

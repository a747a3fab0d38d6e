"""From the journal back to records."""

from collections.abc import Iterable, Iterator
from itertools import chain, count, groupby
from pathlib import Path

import numpy as np

from structwatch.adapters.payloads.packets import Packet
from structwatch.adapters.payloads.series import Readings
from structwatch.adapters.records.writing import write_exact_record
from structwatch.daemon.config import StructureConfig
from structwatch.daemon.monitoring.alignment import Block, Event, Gap
from structwatch.daemon.monitoring.intake import Intake
from structwatch.filters.arrays import Floats


def export_span(
    structure: StructureConfig,
    packets: Iterable[Packet | Readings],
    start: float,
    end: float,
    out: Path,
) -> Iterator[tuple[Path, float, int]]:
    """Write a record for each unbroken stretch. Yield its path, first Unix time and length.

    Given to `replay` in order, the records restart the motion where the daemon did.
    """
    rate_hz = structure.sample_rate_hz
    later = (out.with_stem(f"{out.stem}-{number}") for number in count(2))
    paths = chain([out], later)
    for blocks in _stretches(structure, packets, start, end):
        if first := next(blocks, None):
            path = next(paths)
            samples = (block.samples for block in chain([first], blocks))
            yield path, first.t, write_exact_record(path, structure.channel_names, rate_hz, samples)


def longest_stretch(
    structure: StructureConfig, packets: Iterable[Packet | Readings], start: float, end: float
) -> Floats | None:
    """The most samples in a span of Unix time that follow each other unbroken."""
    blocks = max(map(list, _stretches(structure, packets, start, end)), key=_length, default=[])
    return np.concatenate([block.samples for block in blocks]) if blocks else None


def _length(blocks: list[Block]) -> int:
    return sum(len(block.samples) for block in blocks)


def _stretches(
    structure: StructureConfig, packets: Iterable[Packet | Readings], start: float, end: float
) -> Iterator[Iterator[Block]]:
    for _, stretch in groupby(_numbered(structure, packets), key=lambda pair: pair[0]):
        trimmed = (_trim(block, start, end, structure.sample_rate_hz) for _, block in stretch)
        yield (block for block in trimmed if len(block.samples))


def _numbered(
    structure: StructureConfig, packets: Iterable[Packet | Readings]
) -> Iterator[tuple[int, Block]]:
    stretch = 0
    for event in _aligned(structure, packets):
        if isinstance(event, Block):
            yield stretch, event
        elif isinstance(event, Gap) and not event.bridged:
            stretch += 1


def _aligned(structure: StructureConfig, packets: Iterable[Packet | Readings]) -> Iterator[Event]:
    intake = Intake(structure)
    for packet in packets:
        yield from intake.add(packet)
    yield from intake.flush()


def _trim(block: Block, start: float, end: float, rate_hz: float) -> Block:
    edges = np.rint((np.array([start, end]) - block.t) * rate_hz)
    first, stop = map(int, edges.clip(0, len(block.samples)))
    return Block(block.samples[first:stop], block.t + first / rate_hz)

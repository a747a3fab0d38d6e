"""Which of several daemons with one configuration monitors what."""

import functools
import heapq
import re
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import blake2b
from typing import Self

from structwatch.adapters.errors import InputError
from structwatch.adapters.payloads.formats import metadata_topic
from structwatch.daemon.config import Config
from structwatch.daemon.config.deterioration import DeteriorationConfig

MOST_SHARDS = 1000


@dataclass(frozen=True)
class Shard:
    index: int
    """From 0, as a StatefulSet numbers its pods."""
    count: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
        if not match:
            raise InputError(f'--shard must be I/N, such as 0/3 for the first of 3, not "{text}"')
        index, count = int(match[1]), int(match[2])
        if not 1 <= count <= MOST_SHARDS:
            raise InputError(f"--shard {text}: there may be from 1 to {MOST_SHARDS} shards")
        if index >= count:
            raise InputError(f"--shard {text}: shards count from 0, so the last is {count - 1}")
        return cls(index, count)

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def owns(self, name: str) -> bool:
        return owner(name, self.count) == self.index

    def is_runner_up(self, name: str) -> bool:
        """True for the name's second-ranked shard, which tells Prometheus that the name exists."""
        return self.index in _best_two(name, self.count)[1:]

    def owned_part(self, config: Config) -> Config:
        """The configuration with only what this shard owns, which may be nothing."""
        return _narrowed(config, self.owns)

    def foreign_part(self, config: Config) -> Config:
        return _narrowed(config, lambda name: not self.owns(name))


WHOLE = Shard(0, 1)


def owner(name: str, count: int) -> int:
    return _best_two(name, count)[0]


def homes(config: Config) -> list[str]:
    """The names that are shared out: structures, and deterioration models that have none."""
    structures = [structure.name for structure in config.structures]
    return list(dict.fromkeys([*structures, *map(home_of_model, config.deteriorations)]))


def home_of_model(model: DeteriorationConfig) -> str:
    return model.structure or model.name


def topic_filters(config: Config) -> set[str]:
    """All that a daemon with this configuration subscribes to."""
    filters = {model.topic for model in config.deteriorations if model.topic}
    for structure in config.structures:
        filters.add(structure.topic)
        for source in structure.sources:
            filters |= {source.topic, metadata_topic(source.format, source.topic)}
    return filters


def _narrowed(config: Config, keeps: Callable[[str], bool]) -> Config:
    structures = [each for each in config.structures if keeps(each.name)]
    models = [each for each in config.deteriorations if keeps(home_of_model(each))]
    return config.model_copy(update={"structures": structures, "deteriorations": models})


@functools.cache
def _best_two(name: str, count: int) -> tuple[int, ...]:
    """Rendezvous hashing: a new shard takes only the names for which it scores highest.

    Stored state lies where this says, so it must never change.
    """

    def score(index: int) -> bytes:
        return blake2b(f"{index}/{name}".encode(), digest_size=8).digest()

    return tuple(heapq.nlargest(2, range(count), key=score))

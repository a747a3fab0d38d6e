"""What some captured messages hold, and the configuration that would read them."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from structwatch.adapters.payloads.decoder import Decoder, checked
from structwatch.adapters.payloads.formats import PRESETS, is_metadata
from structwatch.adapters.payloads.guessing import guess_layout
from structwatch.adapters.payloads.packets import BadPacket
from structwatch.adapters.payloads.series import EARLIEST_DATE, GAP_PERIODS, Layout, Series

# A field that is this much slower than the fastest is taken for housekeeping.
_SLOW_SHARE = 0.02


class CapturedMessage(NamedTuple):
    topic: str
    payload: bytes
    received_at: float
    retained: bool = False


@dataclass(frozen=True)
class Field:
    name: str
    samples: int
    rate_hz: float
    """0 if too little was captured."""
    gaps: int
    mean: float
    std: float


@dataclass
class SourceReport:
    """About the messages that one source would read."""

    topic: str
    layout: Layout
    fields: list[Field] = field(default_factory=list)
    offset_s: float | None = None
    """The stamps less their arrival. None for stamps that are no dates."""


class MessageSurvey:
    def __init__(self, topic_filter: str, captured: Sequence[CapturedMessage]) -> None:
        self.problems: Counter[str] = Counter()
        self._captured = captured
        layouts: dict[str, Layout] = {}
        for message in captured:
            if message.topic not in layouts:
                try:
                    layouts[message.topic] = guess_layout(message.topic, message.payload)
                except BadPacket as refusal:
                    self.problems[str(refusal)] += 1
        layouts = {key: each for key, each in layouts.items() if not is_metadata(each.format, key)}
        if len(layouts) > 1 and len(set(layouts.values())) == 1:
            groups = [(topic_filter, next(iter(layouts.values())), set(layouts))]
        else:
            groups = [(topic, layout, {topic}) for topic, layout in layouts.items()]
        self.findings = [found for group in groups if (found := self._study(*group)).fields]

    def configuration(self) -> Iterator[str]:
        """Lines of TOML."""
        fastest_hz = max(each.rate_hz for found in self.findings for each in found.fields)
        sources, rates_hz, names = [], [], list[str]()
        for found in self.findings:
            moving = [each for each in found.fields if each.rate_hz > _SLOW_SHARE * fastest_hz]
            if not moving:
                continue
            rates_hz += [each.rate_hz for each in moving]
            sources += ["", "[[structure.source]]", *_settings(found), "[structure.source.fields]"]
            for each in moving:
                names.append(name := _channel_name(each.name, names))
                sources.append(f"{name} = {_quoted(each.name)}")
        if not names:
            return
        yield from ["[[structure]]", 'name = "structure"']
        yield f"sample_rate_hz = {float(f'{min(rates_hz):.3g}'):g}"
        yield "# Add a [structure.model]. Keep the channels along one axis, and set their floors"
        yield "# and units: the floors below only count the fields."
        yield from sources
        for floor, name in enumerate(names):
            yield from ["", "[[structure.channel]]", f'name = "{name}"', f"floor = {floor}"]

    def _study(self, topic: str, layout: Layout, topics: set[str]) -> SourceReport:
        if layout.rate is None and "rate" in PRESETS[layout.format].open_keys:
            # Any rate will do to find each array's stamp, and the stamps then show the true one.
            trial = self._parse(topic, replace(layout, rate=1e6), topics, Counter())[0]
            layout = replace(layout, rate=_rate_of_arrays(trial))
        series, offsets_s = self._parse(topic, layout, topics, self.problems)
        fields = [_describe(name, pieces) for name, pieces in sorted(series.items())]
        return SourceReport(topic, layout, fields, max(offsets_s, default=None))

    def _parse(
        self, topic: str, layout: Layout, topics: set[str], problems: Counter[str]
    ) -> tuple[dict[str, list[Series]], list[float]]:
        decoder, series, offsets_s = Decoder(topic, layout, {}), defaultdict(list), []
        for message in self._captured:
            with suppress(BadPacket):
                decoder.learn(message.topic, message.payload)
        for message in self._captured:
            if message.topic not in topics or message.retained:
                continue
            try:
                for name, each in decoder.parse(*message[:3]).items():
                    series[name].append(checked(each))
                    if each.times[-1] >= EARLIEST_DATE:
                        offsets_s.append(each.times[-1] - message.received_at)
            except BadPacket as refusal:
                problems[str(refusal)] += 1
        for pieces in series.values():
            times = np.sort(np.concatenate([each.times for each in pieces]))
            try:
                checked(Series(times, times))
            except BadPacket as refusal:
                problems[str(refusal)] += 1
        return series, offsets_s


def _rate_of_arrays(series: dict[str, list[Series]]) -> float | None:
    rates_hz = [
        len(this.times) / (following.times[0] - this.times[0])
        for pieces in series.values()
        for this, following in pairwise(pieces)
        if this.is_block and following.times[0] > this.times[0]
    ]
    return float(f"{np.median(rates_hz):.4g}") if rates_hz else None


def _describe(name: str, pieces: list[Series]) -> Field:
    steps = np.diff(np.unique(np.concatenate([each.times for each in pieces])))
    values = np.concatenate([each.values for each in pieces])
    values = values[np.isfinite(values)]
    regular = steps[steps <= GAP_PERIODS * np.median(steps)] if len(steps) else steps
    return Field(
        name,
        samples=len(values),
        rate_hz=float(1 / regular.mean()) if len(regular) else 0.0,
        gaps=len(steps) - len(regular),
        mean=float(values.mean()) if len(values) else np.nan,
        std=float(values.std()) if len(values) else np.nan,
    )


def _settings(found: SourceReport) -> Iterator[str]:
    yield f"topic = {_quoted(found.topic)}"
    yield f'format = "{found.layout.format}"'
    preset = vars(PRESETS[found.layout.format].layout)
    for key, value in vars(found.layout).items():
        if value != preset[key]:
            yield f"{key} = {_quoted(value)}"
    if found.layout.format == "csijson":
        yield '# time_zone = "Europe/Rome"  # The stamps name no zone, and are read as UTC.'
    if found.offset_s is None:
        yield '# clock = "free"  # The stamps are no dates. Set this if there are other loggers.'


def _channel_name(field_name: str, taken: list[str]) -> str:
    stem = re.sub(r"[^A-Za-z0-9]+", "_", field_name).strip("_") or "channel"
    candidates = (stem, *(f"{stem}_{number + 2}" for number in range(len(taken) + 1)))
    return next(each for each in candidates if each not in taken and each.casefold() != "time")


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)

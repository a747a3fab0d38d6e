"""The answer to a scrape, in Prometheus's text format or OpenMetrics.

prometheus_client writes all but the structures' own lines. It would check and escape each label of
each of those anew, and take ten times as long. A line is spelt alike in both formats.
"""

import asyncio
import functools
import gzip
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aiohttp import hdrs, web
from prometheus_client import Metric
from prometheus_client.exposition import choose_encoder, gzip_accepted
from prometheus_client.registry import Collector

from structwatch.adapters.prometheus.metrics import metric_families, structure_series
from structwatch.adapters.snapshot import Snapshot
from structwatch.adapters.web.pacing import paced

# The escapes that a label's value needs, and `%` because the result is used as a template.
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\"", "%": "%%"})
_REMEMBERED_TEMPLATES = 1 << 14
_NOT_FINITE = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}
_OPENMETRICS_END = b"# EOF\n"
# The next levels take three times as long to save a fifth.
_GZIP_LEVEL = 1


@dataclass(frozen=True)
class _Only:
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


class Scrapes:
    """Answers each scrape from one snapshot, so that it is consistent and waits for no monitor."""

    def __init__(self, snapshot: Callable[[], Snapshot], others: Collector) -> None:
        self._snapshot, self._others = snapshot, others

    async def answer(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(",".join(request.headers.getall(hdrs.ACCEPT, [])))
        snapshot, ending = self._snapshot(), encode(self._others)
        lines = await _structure_lines(snapshot)
        parts = []
        for name, family in metric_families(snapshot).items():
            parts.append(encode(_Only(family)).removesuffix(_OPENMETRICS_END))
            parts.append(_spelt(lines[name]))
        body, headers = b"".join([*parts, ending]), {"Content-Type": content_type}
        if gzip_accepted(request.headers.get(hdrs.ACCEPT_ENCODING, "")):
            body = await asyncio.to_thread(gzip.compress, body, _GZIP_LEVEL, mtime=0)
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=body, headers=headers)


async def _structure_lines(snapshot: Snapshot) -> defaultdict[str, list[str]]:
    """By metric."""
    lines: defaultdict[str, list[str]] = defaultdict(list)
    async for structure in paced(snapshot.structures):
        owner = structure.name.translate(_ESCAPES)
        for name, labels, values in structure_series(structure):
            if isinstance(values, dict):
                template = owner.join(_template(name, labels, tuple(values)))
                lines[name].append(template % tuple(map(float, values.values())))
            else:
                lines[name].append(owner.join(_template(name, "", ((),))) % float(values))
    return lines


@functools.lru_cache(_REMEMBERED_TEMPLATES)
def _template(name: str, labels: str, keys: tuple[Any, ...]) -> list[str]:
    """A line for each key with `%r` for its value, in pieces that the structure's name joins."""
    pieces = [""]
    for key in keys:
        texts = [str(text).translate(_ESCAPES) for text in (key if type(key) is tuple else [key])]
        pairs = sorted(zip(labels.split(), texts, strict=True))
        before = "".join(f'{label}="{text}",' for label, text in pairs if label < "structure")
        after = "".join(f',{label}="{text}"' for label, text in pairs if label > "structure")
        pieces[-1] += f'structwatch_{name}{{{before}structure="'
        pieces.append(f'"{after}}} %r\n')
    return pieces


def _spelt(lines: list[str]) -> bytes:
    """Python and Prometheus differ in the numbers that are not finite. No label holds a newline."""
    text = "".join(lines)
    for ours, theirs in _NOT_FINITE.items():
        text = text.replace(f" {ours}\n", f" {theirs}\n")
    return text.encode()

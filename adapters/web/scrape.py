"""The answer to a scrape, in Prometheus's text format or OpenMetrics.

prometheus_client writes all but the structures' own lines. It would check and escape each label of
each of those anew, and take ten times as long. A line is spelt alike in both formats.
"""

import asyncio
import gzip
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from aiohttp import hdrs, web
from prometheus_client import Metric
from prometheus_client.exposition import choose_encoder, gzip_accepted
from prometheus_client.registry import Collector

from structwatch.adapters.metrics import metric_families, structure_samples
from structwatch.adapters.snapshot import Snapshot
from structwatch.adapters.web.pacing import paced

_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})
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
    """Each reads one snapshot, so that it is consistent and waits for no monitor."""

    def __init__(self, snapshot: Callable[[], Snapshot], others: Collector) -> None:
        self._snapshot, self._others = snapshot, others

    async def answer(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(",".join(request.headers.getall(hdrs.ACCEPT, [])))
        snapshot, ending = self._snapshot(), encode(self._others)
        lines = await _structure_lines(snapshot)
        parts = []
        for name, family in metric_families(snapshot).items():
            parts.append(encode(_Only(family)).removesuffix(_OPENMETRICS_END))
            parts.append("".join(lines[name]).encode())
        body, headers = b"".join([*parts, ending]), {"Content-Type": content_type}
        if gzip_accepted(request.headers.get(hdrs.ACCEPT_ENCODING, "")):
            body = await asyncio.to_thread(gzip.compress, body, _GZIP_LEVEL, mtime=0)
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=body, headers=headers)


async def _structure_lines(snapshot: Snapshot) -> defaultdict[str, list[str]]:
    """By metric."""
    lines: defaultdict[str, list[str]] = defaultdict(list)
    frames: dict[tuple[str, ...], tuple[str, str]] = {}
    async for structure in paced(snapshot.structures):
        owner = structure.name.translate(_ESCAPES)
        for name, labels, value in structure_samples(structure):
            key = name, *labels.values()
            before, after = frames.get(key) or frames.setdefault(key, _frame(name, labels))
            number = repr(float(value))
            lines[name].append(f"{before}{owner}{after}{_NOT_FINITE.get(number, number)}\n")
    return lines


def _frame(name: str, labels: dict[str, str]) -> tuple[str, str]:
    """What stands before and after the structure's name, with the labels in alphabetical order."""
    pairs = [(key, f'{key}="{labels[key].translate(_ESCAPES)}"') for key in sorted(labels)]
    before = "".join(f"{pair}," for key, pair in pairs if key < "structure")
    after = "".join(f",{pair}" for key, pair in pairs if key > "structure")
    return f'structwatch_{name}{{{before}structure="', f'"{after}}} '

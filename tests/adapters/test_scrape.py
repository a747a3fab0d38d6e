import asyncio
import math
from types import SimpleNamespace

import aiohttp
import pytest
from prometheus_client.exposition import choose_encoder

from structwatch.adapters.prometheus.metrics import metric_families, structure_series
from structwatch.adapters.snapshot import ClockStatus, Snapshot, StructureSnapshot
from structwatch.adapters.web import pacing
from structwatch.adapters.web.server import http_server

AWKWARD = 'a "b" \\n\n{é},%s'


def structure(name, offset_s):
    return StructureSnapshot(
        name=name,
        **dict.fromkeys(["status", "first_status", "last_sample_at", "checkpoint_age_s"]),
        **dict.fromkeys(["packets_received", "packets_reordered", "gaps_bridged"], 3),
        **dict.fromkeys(["events", "trend"], ()),
        gaps_interrupted=0,
        stale=frozenset(["logger"]),
        working=True,
        alarms_seen=frozenset([("sensor_fault", AWKWARD)]),
        data_age_s=1e-7,
        lag_s=0.1 + 0.2,
        packets_rejected={"late": 2},
        clocks={AWKWARD: ClockStatus(offset_s=offset_s, drift=math.nan, suspect=False)},
    )


SNAPSHOT = Snapshot(
    mqtt_connected=True,
    storage_bytes=1,
    storage_full=False,
    config_reload_success=True,
    structures=(structure("hut", math.inf), structure(AWKWARD, -math.inf)),
)


@pytest.mark.parametrize(
    ("accept", "encoding"), [("*/*", "identity"), ("application/openmetrics-text", "gzip")]
)
def test_a_scrape_is_spelt_as_the_client_library_would(monkeypatch, accept, encoding):
    monkeypatch.setattr(pacing, "_WORK_S", 0)

    async def scrape():
        headers = {"Accept": accept, "Accept-Encoding": encoding}
        async with (
            http_server("127.0.0.1", 0, lambda: SNAPSHOT) as url,
            aiohttp.request("GET", f"{url}/metrics", headers=headers) as response,
        ):
            return response.headers, await response.text()

    families = metric_families(SNAPSHOT)
    for each in SNAPSHOT.structures:
        for name, labels, values in structure_series(each):
            for key, value in values.items() if labels else [((), values)]:
                texts = map(str, key if isinstance(key, tuple) else [key])
                labelled = dict(zip(labels.split(), texts, strict=True), structure=each.name)
                families[name].add_sample(f"structwatch_{name}", labelled, float(value))
    encode, content_type = choose_encoder(accept)
    expected = encode(SimpleNamespace(collect=families.values)).decode()
    headers, text = asyncio.run(scrape())
    assert [line for line in text.split("\n") if "process_" not in line] == expected.split("\n")
    assert headers["Content-Type"] == content_type
    assert headers.get("Content-Encoding", "identity") == encoding

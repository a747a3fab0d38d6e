"""Deterioration in the running service, fed by gauges, inspections and the monitor."""

import asyncio
import json
import shutil
import sqlite3
import tomllib
from contextlib import asynccontextmanager, closing
from pathlib import Path

import aiohttp
import numpy as np
import pytest

from structwatch.adapters.errors import InputError
from structwatch.adapters.mqtt.client import publisher
from structwatch.adapters.payloads.gauge import GaugeReading, decode_reading
from structwatch.adapters.payloads.packets import Packet, encode_packet
from structwatch.adapters.store.database import StoreError
from structwatch.adapters.store.inspections import FILE_NAME, Inspection, InspectionFile
from structwatch.daemon.config import Config, MqttConfig
from structwatch.daemon.demo import building
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.service.remaining_life import forecaster
from structwatch.daemon.service.service import Service
from structwatch.filters.rainflow import Rainflow

MODEL = """
name = "flange"
noise = 0.05
limit = 4.0
horizon = 10.0
particles = 500
model.kind = "expression"
model.formula = "rate * age"
model.parameter.rate = { distribution = "lognormal", mean = 0.05, std = 0.03 }
"""
CYCLES = 'structure = "demo"\ncycles = { part = "storey3", reference_range_m = 0.002 }\n'


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr(forecaster, "_ROUND_S", 0.02)
    monkeypatch.setattr(forecaster, "_BUSY_SHARE", 1.0)


def configure(folder, keys="", structures=()):
    tables = {
        "deterioration": [tomllib.loads(MODEL + keys)],
        "structure": list(structures),
        "storage": {"directory": folder},
        "http": {"listen": "127.0.0.1:0"},
    }
    any_port = MqttConfig.model_construct(embedded_port=0)
    return Config.model_validate(tables).model_copy(update={"mqtt": any_port})


@asynccontextmanager
async def serving(config):
    service = Service(config)
    async with asyncio.timeout(120), service.running() as addresses:
        await service.ready.wait()
        yield service, addresses


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


async def outlook_with(service, readings):
    await until(
        lambda: (now := service.snapshot().forecasts[0].outlook) and now.readings == readings
    )
    return service.snapshot().forecasts[0].outlook


async def alarms_at(addresses):
    async with aiohttp.request("GET", f"{addresses.http}/api/v1/alarms") as response:
        return (await response.json())["alarms"]


def test_late_repeated_and_bad_messages_leave_the_forecast_of_the_ordered_history(tmp_path):
    config = configure(tmp_path, 'topic = "gauge"')
    messages = [(20, 1.0), (10, 0.5), (20, 1.0), (25, -1.0), (25, [1, 2]), (-1, 1.0), (30, 1.6)]

    async def run():
        async with serving(config) as (service, at), publisher(at.broker, "gauge") as send:
            for age, readings in messages:
                await send(json.dumps({"age": age, "readings": readings}).encode())
            before = await outlook_with(service, 3)
            assert service.snapshot().forecasts[0].refused == 3
        async with serving(config) as (service, _):
            assert await outlook_with(service, 3) == before
        return before

    expected = config.deteriorations[0].build()
    for age, reading in [(10, 0.5), (20, 1.0), (30, 1.6)]:
        expected.observe(age, [reading])
    assert list(asyncio.run(run()).remaining_life.values()) == list(expected.remaining_life(30))


def test_the_alarm_outlasts_a_restart_and_clears_when_its_reading_is_withdrawn(tmp_path):
    config = configure(tmp_path)

    async def run():
        async with serving(config) as (service, at):
            url, reading = f"{at.http}/api/v1/deterioration/observe", {"age": 20, "readings": 3.5}
            token = (tmp_path / "operator.token").read_text().strip()
            for name, key, status in [
                ("flange", "x", 401),
                ("", token, 404),
                ("flange", token, 200),
            ]:
                headers, body = {"Authorization": f"Bearer {key}"}, reading | {"name": name}
                async with aiohttp.request("POST", url, json=body, headers=headers) as response:
                    assert response.status == status
            await until(lambda: service.snapshot().forecasts[0].is_low)
            (raised,) = await alarms_at(at)
        async with serving(config) as (service, at):
            await outlook_with(service, 1)
            assert await alarms_at(at) == [raised]
            await service.observe("flange", GaugeReading((), age=20.0))
            await until(lambda: not service.snapshot().forecasts[0].is_low)
            (cleared,) = await alarms_at(at)
        assert (cleared["id"], cleared["status"]) == (raised["id"], "resolved")

    asyncio.run(run())


def test_the_monitor_feeds_cycles_and_stiffness_once_across_a_crash(tmp_path):
    structure, samples = building.configuration().structures[0], building.record(18)
    keys = CYCLES + 'noise_kind = "absolute"\nstiffness = { part = "storey3", every_s = 1e6 }'

    async def feed(service, at, seconds):
        async with publisher(at.broker, structure.topic) as send:
            for second in seconds:
                columns = samples[100 * second : 100 * (second + 1)].T
                channels = dict(zip(structure.channel_names, columns, strict=True))
                await send(encode_packet(Packet(1.7e9 + second, channels)))
        await until(lambda: service.snapshot().structures[0].status.samples == 100 * seconds.stop)

    async def run(expected):
        async with serving(configure(tmp_path / "a", keys, [structure])) as (service, at):
            await feed(service, at, range(5))
        async with serving(configure(tmp_path / "a", keys, [structure])) as (service, at):
            await feed(service, at, range(5, 16))
            await outlook_with(service, 1)
            # As a crash would leave it: the journal runs ahead of the checkpoint.
            shutil.copytree(tmp_path / "a", tmp_path / "b")
        async with serving(configure(tmp_path / "b", keys, [structure])) as (service, at):
            await feed(service, at, range(16, 18))
            await until(
                lambda: (now := service.snapshot().forecasts[0].outlook) and now.age == expected
            )
        changed = structure.model_copy(update={"sample_rate_hz": 200.0})
        async with serving(configure(tmp_path / "b", keys, [changed])) as (service, _):
            assert (await outlook_with(service, 1)).age == expected

    monitor, traces, counter = Monitor(structure), [], Rainflow()
    monitor.trace_to(traces.append)
    monitor.process(samples)
    drift = np.concatenate([trace.deformations[:, 2] for trace in traces])
    cycles = counter.add(drift) + counter.open_cycles()
    assert len(cycles) > 10
    asyncio.run(run(pytest.approx(sum(count * (size / 0.002) ** 3 for size, count in cycles))))


def test_an_unknown_part_is_refused(tmp_path):
    structures = building.configuration().structures
    with pytest.raises(InputError, match='no part "storey9"'):
        Service(configure(tmp_path, CYCLES.replace("storey3", "storey9"), structures))


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff",
        b"[]",
        b'{"readings": 1}',
        b'{"t": NaN, "readings": 1}',
        b'{"t": 1, "readings": "1"}',
    ],
)
def test_a_malformed_message_is_refused(payload):
    with pytest.raises(InputError):
        decode_reading(payload)


def test_the_first_format_opens_and_a_newer_one_is_refused(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stores/deterioration1.sqlite", tmp_path / FILE_NAME)
    file = InspectionFile(tmp_path)
    assert file.inspections("weld") == [Inspection(20.0, (1.5, None))]
    assert file.cycles("weld") == {"first": 12.5}
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(StoreError, match="newer"):
        file.inspections("weld")

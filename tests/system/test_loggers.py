"""One event as every kind of logger would send it, through Mosquitto."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from paho.mqtt import publish

from witnesses import loggers
from witnesses.building import Building, ground_motion

NAMES = ["ground", "roof"]
SOURCES = {
    "json": 'topic = "json/#", time_unit = "ms"',
    "csv": 'topic = "csv/logger", columns = ["t", "ground", "roof"]',
    "csijson": 'topic = "csijson/+/cj", time_zone = "Asia/Tokyo"',
    "openeew": 'topic = "openeew/+", fields = {ground = "ground/x", roof = "roof/x"}',
    "cpsens": 'topic = "cpsens/+/data", fields = {ground = "ground/data", roof = "roof/data"}',
    "line": 'topic = "line/telegraf", fields = {ground = "ground.x", roof = "roof.x"}',
    "senml": 'topic = "senml/hut", fields = {ground = "hut:ground", roof = "hut:roof"}',
    "sparkplug": 'topic = "spBv1.0/site/DDATA/node/hut"',
}
HUT = """
[[structure]]
name = "{name}"
sample_rate_hz = 100
model = {{kind = "shear", mass = [1000.0], stiffness = [5e5]}}
channel = [{{name = "ground", floor = 0}}, {{name = "roof", floor = 1}}]
"""


def send(broker, messages, retain=False):
    publish.multiple([(*each, 1, retain) for each in messages], "127.0.0.1", broker.port)


def messages_of(name, samples, seconds):
    times = 1_767_225_600.003 + np.arange(len(samples)) / 100
    for second in seconds:
        rows = slice(100 * second, 100 * second + 100)
        yield from loggers.FORMATS[name](
            times[rows], dict(zip(NAMES, samples[rows].T, strict=True))
        )


def test_every_format_gives_the_same_stiffness(mosquitto, start_daemon, structwatch, wait_until):
    random = np.random.default_rng(5)
    building = Building(np.array([1000.0]), np.array([4e5]), 0.02, 100)
    samples = building.respond(ground_motion("soil", 30, 100, random))[0]
    samples = np.vstack([np.zeros((500, 2)), samples]) + random.normal(0, 1e-3, (3500, 2))
    structures = HUT.format(name="structwatch") + "".join(
        HUT.format(name=name) + f'source = [{{format = "{name}", {settings}}}]\n'
        for name, settings in SOURCES.items()
    )
    send(mosquitto, [loggers.cpsens_metadata(name, 100) for name in NAMES], retain=True)
    first = start_daemon(structures, mosquitto.url)
    wait_until(lambda: first.logged("subscribed"))
    send(mosquitto, [loggers.sparkplug_birth(NAMES), *messages_of("sparkplug", samples, [0])])
    wait_until(lambda: first.metric("packets_received_total", structure="sparkplug") == 2)
    first.process.kill()  # The birth does not come again.
    first.process.wait()

    daemon = start_daemon(structures, mosquitto.url)
    wait_until(lambda: daemon.logged("subscribed"))
    for name in loggers.FORMATS:
        send(mosquitto, messages_of(name, samples, range(35)))
    stiffness = {}
    for name in loggers.FORMATS:
        wait_until(lambda n=name: daemon.metric("samples_processed_total", structure=n) >= 3499)
        stiffness[name] = daemon.metric("parameter", structure=name, parameter="k1")
    print(stiffness)
    assert stiffness == pytest.approx(dict.fromkeys(stiffness, stiffness["structwatch"]), rel=0.01)
    assert stiffness["structwatch"] == pytest.approx(4e5, rel=0.02)
    assert {entry["reason"] for entry in daemon.logged("packet rejected")} <= {"duplicate"}
    last_at = daemon.metric("last_sample_timestamp_seconds", structure="csijson")
    assert last_at == pytest.approx(1_767_225_634.99, abs=1e-3)
    assert daemon.metric("clock_offset_seconds", structure="line", channel="roof") is not None

    out = daemon.config.with_name("line.csv")
    structwatch("export", daemon.config, "--structure", "line", "--out", out)
    assert len(out.read_text().splitlines()) == 1 + 3499


def test_sniff_prints_what_it_hears_and_a_configuration(mosquitto):
    send(mosquitto, [loggers.cpsens_metadata(name, 100) for name in NAMES], retain=True)
    command = [Path(sys.executable).with_name("structwatch"), "sniff", "cpsens/+/data"]
    command += ["--broker", mosquitto.url, "--seconds", "2"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as sniff:
        assert "listening" in sniff.stderr.readline()
        send(mosquitto, messages_of("cpsens", np.ones((500, 2)), [0, 1, 3]))
        output = sniff.stdout.read()
    assert "# roof/data 300 100 1 1 0" in " ".join(output.split())
    (source,) = tomllib.loads(output)["structure"][0]["source"]
    assert (source["topic"], source["format"]) == ("cpsens/+/data", "cpsens")

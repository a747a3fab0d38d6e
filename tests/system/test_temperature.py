"""A building with a thermometer and limits, live and replayed."""

import json
import subprocess

import numpy as np
from paho.mqtt import publish

HUT = """
[[structure]]
name = "hut"
sample_rate_hz = 100
baseline_s = 20
model = {mass = [1000.0], stiffness = [4e5], damping_ratio = 0.05}
alarms = {drift_limit_m = 0.5}
channel = [
    {name = "air", quantity = "temperature", unit = "K"},
    {name = "ground", floor = 0},
    {name = "roof", floor = 1},
]
"""


def test_a_published_record_gives_the_replays_numbers_and_events(
    start_daemon, structwatch, promtool, tmp_path, wait_until
):
    daemon = start_daemon(HUT)
    motion, record = tmp_path / "motion.csv", tmp_path / "hut.csv"
    envelope = np.repeat([0.1, 1.0, 0.1], [6000, 500, 2500])
    ground = envelope * np.random.default_rng(0).standard_normal(len(envelope))
    np.savetxt(motion, ground, header="ground", comments="")
    structwatch("simulate", daemon.config, "--ground-motion", motion, "--out", record)
    steady = json.loads(structwatch("replay", daemon.config, record, "--json").stdout)
    header, *lines = record.read_text().splitlines()
    for row, line in enumerate(lines):
        lines[row] = line.removesuffix("293.15") + ("" if row % 777 else str(280 + row / 500))
    record.write_text("\n".join([header, *lines]))
    replayed = json.loads(structwatch("replay", daemon.config, record, "--json").stdout)
    assert replayed["parameters"] != steady["parameters"]

    wait_until(daemon.is_ready)
    structwatch("publish", daemon.config, record, "--speed", 0, "--packet-samples", 37)
    wait_until(lambda: daemon.metric("samples_processed_total") == len(lines))
    assert daemon.metric("parameter_stddev", parameter="k1") == replayed["parameters"]["k1"]["std"]
    assert daemon.metric("stiffness_loss_ratio") == replayed["losses"]["storey1"]["share"]
    assert daemon.metric("limit_exceeded_probability") == replayed["limit_probabilities"]["storey1"]
    (event,) = replayed["events"]
    (started,), (ended,) = daemon.logged("event started"), daemon.logged("event ended")
    assert started["start_s"] == event["start_s"]
    assert {key: ended[key] for key in event} == event

    lint = subprocess.run(
        [promtool, "check", "metrics"], input=daemon.get("/metrics"), capture_output=True, text=True
    )
    assert (lint.returncode, lint.stderr) == (0, "")


def test_a_lone_reading_is_no_sign_of_life(mosquitto, start_daemon, wait_until):
    daemon = start_daemon(HUT, mosquitto.url)
    wait_until(daemon.is_ready)
    age_s = daemon.metric("data_age_seconds")
    payload = json.dumps({"t": 1e9, "channels": {"air": [290]}})
    publish.single("structwatch/hut/samples", payload, 1, hostname="127.0.0.1", port=mosquitto.port)
    wait_until(lambda: daemon.metric("packets_received_total") == 1)
    assert daemon.metric("data_age_seconds") > age_s
    assert daemon.metric("samples_processed_total") == 0
    assert daemon.logged("packet rejected") == []

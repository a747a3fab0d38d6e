"""`structwatch run` on a bad day."""

import json
import os
import signal

import pytest
from paho.mqtt import publish

TOPIC = "structwatch/hut/samples"
HUT = """
[[structure]]
name = "hut"
sample_rate_hz = 100
baseline_s = 10
model = {kind = "shear", mass = [1000.0, 1000.0], stiffness = [1e6, 1e6], damping_ratio = 0.02}
channel = [{name = "ground", floor = 0}, {name = "loft", floor = 1}, {name = "roof", floor = 2}]
"""


def one_second(second, channels=("ground", "loft", "roof")):
    return json.dumps({"t": 1e9 + second, "channels": {name: [0.0] * 100 for name in channels}})


def send(broker, *payloads, retain=False):
    messages = [(TOPIC, payload, 1, retain) for payload in payloads]
    publish.multiple(messages, hostname="127.0.0.1", port=broker.port)


def test_bad_packets_are_counted_and_the_stream_goes_on(mosquitto, start_daemon, wait_until):
    send(mosquitto, one_second(-3600), retain=True)
    daemon = start_daemon(HUT, mosquitto.url)
    wait_until(daemon.is_ready)
    send(mosquitto, *[b"\xc1"] * 2000, one_second(0), one_second(0), one_second(1, ["cellar"]))
    # The last lacks a channel, so only the wait running out can release it.
    send(mosquitto, one_second(1e6), one_second(1), one_second(2, ["ground", "roof"]))
    wait_until(lambda: daemon.metric("samples_processed_total") == 300)

    expected = {
        "retained": 1,
        "malformed": 2000,
        "duplicate": 1,
        "unknown_channels": 1,
        "bad_time": 1,
    }
    for reason, count in expected.items():
        assert daemon.metric("packets_rejected_total", reason=reason) == count
    assert sorted(entry["reason"] for entry in daemon.logged("packet rejected")) == sorted(expected)


def test_the_daemon_outlasts_its_broker(mosquitto, start_daemon, wait_until):
    mosquitto.stop()
    daemon = start_daemon(HUT, mosquitto.url.replace("//", "//ann:hunter2@"))
    for outage in range(2):
        wait_until(lambda: daemon.metric("mqtt_connected") == 0)
        assert not daemon.is_ready()
        mosquitto.start()
        wait_until(daemon.is_ready)
        send(mosquitto, one_second(outage))
        wait_until(lambda sent=outage + 1: daemon.metric("samples_processed_total") == 100 * sent)
        mosquitto.stop()
    assert len(daemon.logged("subscribed")) == 2
    assert "hunter2" not in daemon.log_path.read_text()


def test_damage_in_the_second_of_two_quick_publishes_is_logged(
    start_daemon, structwatch, wait_until
):
    daemon = start_daemon(HUT)
    wait_until(daemon.is_ready)
    simulate = ["simulate", daemon.config, "--publish", "--speed", 0, "--seconds", 60]
    structwatch(*simulate)
    structwatch(*simulate, "--damage", "k2=-30%@30")
    wait_until(lambda: daemon.metric("samples_processed_total") == 12000)

    assert daemon.metric("alarm", kind="stiffness_loss", location="storey2") == 1
    raised = [(entry["kind"], entry["location"]) for entry in daemon.logged("alarm raised")]
    assert ("stiffness_loss", "storey2") in raised
    daemon.process.terminate()
    assert daemon.process.wait() == 0
    assert daemon.logged("")[-1]["event"] == "stopping"


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_cold_start_says_so_and_can_be_stopped(stop, start_daemon, tmp_path, wait_until):
    daemon = start_daemon(HUT, environment=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    wait_until(lambda: daemon.logged("subscribed"))
    assert daemon.logged("compiling")
    daemon.process.send_signal(stop)
    assert daemon.process.wait() == 0
    assert daemon.logged("stopping")
    assert not daemon.logged("ready")


def test_a_busy_port_is_explained(mosquitto, structwatch, tmp_path):
    config = tmp_path / "hut.toml"
    config.write_text(f'[http]\nlisten = "127.0.0.1:{mosquitto.port}"\n{HUT}')
    message = structwatch("run", config, status=1).stderr
    assert "another program is using that port; change listen under [http]" in message


def test_publishing_with_no_broker_says_what_to_start(structwatch, tmp_path, free_port):
    config, record = tmp_path / "hut.toml", tmp_path / "hut.csv"
    config.write_text(f"[mqtt]\nembedded_port = {free_port()}\n{HUT}")
    record.write_text("ground,loft,roof\n0,0,0\n")
    assert "start `structwatch run`" in structwatch("publish", config, record, status=1).stderr

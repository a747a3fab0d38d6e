"""A measured record through Mosquitto, the daemon and Prometheus gives the replay's numbers."""

import json
import subprocess

import pytest

PACKET_SIZES = (1, 37, 1000, 20000)


def test_live_estimates_equal_the_replay_in_any_packet_size(
    shared_data, mosquitto, start_daemon, start_prometheus, promtool, structwatch, wait_until
):
    frame = shared_data / "shake-table" / "frame.toml"
    record = shared_data / "shake-table" / "northridge.csv"
    replayed = json.loads(structwatch("replay", frame, record, "--json").stdout)

    names = {size: f"frame{size}" for size in PACKET_SIZES}
    copies = [frame.read_text().replace('"frame"', f'"{name}"') for name in names.values()]
    daemon = start_daemon("\n".join(copies), mosquitto.url)
    prometheus = start_prometheus(daemon.address)
    wait_until(daemon.is_ready)
    for size, name in names.items():
        options = ["--speed", 0, "--packet-samples", size, "--structure", name]
        structwatch("publish", daemon.config, record, *options)
    finished = f"structwatch_samples_processed_total == {replayed['samples']}"
    wait_until(lambda: len(prometheus.query(finished)) == len(names))

    def scraped(metric, name, label):
        series = prometheus.query(f'structwatch_{metric}{{structure="{name}"}}')
        return {labels[label]: value for labels, value in series}

    def replay_gave(key):
        return {name: estimate[key] for name, estimate in replayed["parameters"].items()}

    for name in names.values():
        assert scraped("parameter", name, "parameter") == replay_gave("mean")
        assert scraped("parameter_stddev", name, "parameter") == replay_gave("std")
        frequencies = sorted(scraped("natural_frequency_hertz", name, "mode").values())
        assert frequencies == pytest.approx(replayed["frequencies_hz"], rel=1e-12)
    assert prometheus.query("sum(structwatch_packets_rejected_total)") == [({}, 0)]

    lint = subprocess.run(
        [promtool, "check", "metrics"], input=daemon.get("/metrics"), capture_output=True, text=True
    )
    assert (lint.returncode, lint.stderr) == (0, "")

"""The installed command, run as a user runs it."""

import json
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

STRUCTWATCH = Path(sys.executable).with_name("structwatch")


class Daemon:
    def __init__(self, config, port, environment):
        self.config = config
        self.address = f"127.0.0.1:{port}"
        self.log_path = config.with_suffix(".log")
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                [STRUCTWATCH, "run", config], stderr=log, env=environment
            )

    def get(self, path):
        """The body, or nothing unless the answer is a success."""
        assert self.process.poll() is None, self.log_path.read_text()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{self.address}{path}") as response:
                return response.read().decode()
        except urllib.error.URLError:
            return ""

    def is_ready(self):
        return bool(self.get("/-/ready"))

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")):
            for sample in family.samples:
                if sample.name == f"structwatch_{name}" and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    def logged(self, event):
        """The log entries whose event starts so. Every whole line must be JSON."""
        entries = map(json.loads, self.log_path.read_text().split("\n")[:-1])
        return [entry for entry in entries if entry["event"].startswith(event)]


@pytest.fixture
def structwatch():
    """A function that runs a command to its end and checks the exit status."""

    def run(*arguments, status=0, **options):
        command = [STRUCTWATCH, *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run


@pytest.fixture
def start_daemon(tmp_path, free_port):
    """A function that runs the daemon on the given structures, as TOML, and a free HTTP port."""
    daemons = []

    def start(structures, broker_url=None, environment=None):
        port = free_port()
        mqtt = f'url = "{broker_url}"' if broker_url else f"embedded_port = {free_port()}"
        config = tmp_path / f"daemon-{port}.toml"
        config.write_text(f'[mqtt]\n{mqtt}\n[http]\nlisten = "127.0.0.1:{port}"\n{structures}')
        daemons.append(Daemon(config, port, environment))
        return daemons[-1]

    yield start
    for daemon in daemons:
        daemon.process.kill()
        daemon.process.wait()

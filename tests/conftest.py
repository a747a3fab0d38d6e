"""Fixtures for all tests: measured data, and real servers on free loopback ports."""

import json
import os
import shutil
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DEPLOY = Path(__file__).resolve().parents[1] / "deploy"
# Only a hung test waits this long; a cold compile on a busy machine must fit.
PATIENCE_S = 150


def fail_skips_under_ci(report):
    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped under CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_skips_under_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_skips_under_ci((yield))


def find_program(name):
    # Debian puts mosquitto in /usr/sbin, which is not on an ordinary user's path.
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


def find_free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def poll(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {condition.__qualname__}")
        time.sleep(0.02)
    return result


def copy_shipped(name, folder, changes):
    text = (DEPLOY / name).read_text()
    for old, new in changes.items():
        assert old in text, f"{name} no longer holds {old}"
        text = text.replace(old, str(new))
    path = folder / Path(name).name
    path.write_text(text)
    return path


class Server:
    def __init__(self, command, port, log_path):
        self.command = command
        self.port = port
        self.log_path = log_path

    def start(self):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        poll(self.is_listening)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def is_listening(self):
        assert self.process.poll() is None, self.log_path.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Server):
    def __init__(self, folder, settings):
        port = find_free_port()
        path = folder / f"mosquitto-{port}.conf"
        path.write_text(
            f"listener {port} 127.0.0.1\n"
            "allow_anonymous true\n"
            "max_queued_messages 1000000\n"
            "set_tcp_nodelay true\n"
            # Started by root it would become another user, who cannot read the test's folder.
            "user root\n" + settings
        )
        super().__init__([find_program("mosquitto"), "-c", path], port, path.with_suffix(".log"))
        self.url = f"mqtt://127.0.0.1:{port}"


class Prometheus(Server):
    def __init__(self, folder, target, alertmanager):
        port = find_free_port()
        copy_shipped("prometheus/rules.yml", folder, {})
        changes = {
            "interval: 5s": "interval: 1s",
            "127.0.0.1:9861": target,
            '["127.0.0.1:9093"]': json.dumps([alertmanager] if alertmanager else []),
        }
        path = copy_shipped("prometheus/prometheus.yml", folder, changes)
        command = [
            find_program("prometheus"),
            f"--config.file={path}",
            f"--storage.tsdb.path={folder / 'prometheus-data'}",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        super().__init__(command, port, path.with_suffix(".log"))

    def query(self, expression):
        """The (labels, value) pairs of an instant query; none while the server starts."""
        query = urllib.parse.urlencode({"query": expression})
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self.port}/api/v1/query?{query}") as response:
                series = json.load(response)["data"]["result"]
        except urllib.error.HTTPError as error:
            if error.code != 503:
                raise
            return []
        return [(one["metric"], float(one["value"][1])) for one in series]


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the measured records in ../shared/data are not here")
    return SHARED_DATA


@pytest.fixture
def free_port():
    """A function that returns a loopback port nobody listens on."""
    return find_free_port


@pytest.fixture
def wait_until():
    """A function that polls a condition and returns its first true result."""
    return poll


@pytest.fixture
def start_server():
    started = []

    def start(server):
        started.append(server)
        server.start()
        return server

    yield start
    for server in started:
        server.stop()


@pytest.fixture
def start_mosquitto(start_server, tmp_path):
    """A function that starts Mosquitto with further lines of settings."""
    return lambda settings="": start_server(Mosquitto(tmp_path, settings))


@pytest.fixture
def mosquitto(start_mosquitto):
    return start_mosquitto()


@pytest.fixture
def start_prometheus(start_server, tmp_path):
    """A function that starts Prometheus as shipped, but scraping a host:port every second."""
    return lambda target, alerts_to=None: start_server(Prometheus(tmp_path, target, alerts_to))


@pytest.fixture
def start_program(start_server, tmp_path):
    """A function that starts an installed server and waits until it listens on the port."""
    return lambda name, *arguments, port: start_server(
        Server([find_program(name), *arguments], port, tmp_path / f"server-{port}.log")
    )


@pytest.fixture
def run_program():
    """A function that runs an installed program, which must succeed, and returns its output."""

    def run(name, *arguments, **options):
        command = [find_program(name), *arguments]
        result = subprocess.run(command, capture_output=True, text=True, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run


@pytest.fixture
def shipped(tmp_path):
    """A function that copies a file of deploy/ to the test's folder, with text replaced."""
    return lambda name, changes: copy_shipped(name, tmp_path, changes)


@pytest.fixture
def promtool():
    return find_program("promtool")

"""One run of the load benchmark: Mosquitto, the daemon, the loggers and a scraper. Linux only."""

import gzip
import os
import re
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from load_fleet import PACKET_SAMPLES, TROUBLES, Building, Loggers
from rig import Process, fetch, free_port, start_broker, wait_until

from structwatch.filters.arrays import Floats

SCRAPE_INTERVAL_S, PAGE_INTERVAL_S = 5.0, 1.0
# What is not estimated this long after the last packet counts as lost.
_DRAIN_S = 10
_PROMETHEUS = {
    "Accept": "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5",
    "Accept-Encoding": "gzip",
}


@dataclass(frozen=True)
class Scrape:
    began: float
    seconds: float
    body: bytes
    """Left compressed, since reading it during the run would delay the loggers."""

    def text(self) -> str:
        return gzip.decompress(self.body).decode()

    def by_structure(self, metric: str, labels: str = "") -> dict[str, float]:
        pattern = rf'^structwatch_{metric}{{{labels}structure="(\w+)"}} (\S+)$'
        return {name: float(value) for name, value in re.findall(pattern, self.text(), re.M)}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    ready_s: float
    due: dict[str, Floats]
    sent: dict[str, Floats]
    visible: dict[str, Floats]
    """By building, a monotonic time for each packet. Infinite if it was never estimated."""
    scrapes: list[Scrape]
    last_scrape: Scrape
    """Taken once the daemon has caught up."""
    cores: dict[str, float]
    """By process, the processor time over the time of the run."""
    peak_memory_mb: float
    written_mb_s: float
    stored_mb: float


@dataclass(frozen=True, kw_only=True)
class Conditions:
    seconds: int
    together: bool
    page: bool
    cold: bool
    max_size_mb: int


def run(buildings: list[Building], conditions: Conditions) -> Outcome:
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder, broker_port, port = Path(name), free_port(), free_port()
        broker = start_broker(folder, broker_port)
        stack.callback(broker.kill)
        (folder / "fleet.toml").write_text(f"""
            mqtt = {{url = "mqtt://127.0.0.1:{broker_port}"}}
            http = {{listen = "127.0.0.1:{port}"}}
            storage = {{max_size_mb = {conditions.max_size_mb}}}
            {"".join(building.table for building in buildings)}
        """)
        began = time.monotonic()
        daemon = _start_daemon(folder, conditions.cold)
        stack.callback(daemon.kill)
        wait_until(lambda: daemon.check() or '"event": "ready"' in daemon.log_path.read_text())
        ready_s = time.monotonic() - began
        loggers = Loggers(buildings, broker_port, stack)
        pids = {"daemon": daemon.running.pid, "broker": broker.running.pid, "loggers": os.getpid()}
        cpu_s = {role: _cpu_s(pid) for role, pid in pids.items()}
        machine_s, written = _machine_busy_s(), _proc(pids["daemon"], "io", "write_bytes")
        over = threading.Event()
        with ThreadPoolExecutor() as readers:
            scraping = readers.submit(_scrape_until, over, port)
            looking = conditions.page and readers.submit(_keep_page_open, over, port)
            try:
                due, sent = loggers.publish(conditions.seconds, conditions.together)
            finally:
                over.set()
        if looking:
            looking.result()
        seconds = sent.max() - sent.min()
        cores = {role: (_cpu_s(pid) - cpu_s[role]) / seconds for role, pid in pids.items()}
        cores["all else"] = (_machine_busy_s() - machine_s) / seconds - sum(cores.values())
        written = _proc(pids["daemon"], "io", "write_bytes") - written
        last_scrape = _drain(port, sent.shape[1] * PACKET_SAMPLES)
        peak_memory_mb = _proc(pids["daemon"], "status", "VmHWM") * 1024 / 1e6
        names = [building.name for building in buildings]
        return Outcome(
            ready_s=ready_s,
            due=dict(zip(names, due, strict=True)),
            sent=dict(zip(names, sent, strict=True)),
            visible=_visible_at(daemon, folder / "notes.npz", names, sent.shape[1]),
            scrapes=scraping.result(),
            last_scrape=last_scrape,
            cores=cores,
            peak_memory_mb=peak_memory_mb,
            written_mb_s=written / seconds / 1e6,
            stored_mb=sum(path.stat().st_size for path in (folder / "state").iterdir()) / 1e6,
        )


def _start_daemon(folder: Path, cold: bool) -> Process:
    cache = ["env", f"NUMBA_CACHE_DIR={folder / 'cache'}"] if cold else []
    probe = [sys.executable, Path(__file__).with_name("load_probe.py"), folder / "notes.npz"]
    return Process([*cache, *probe, "run", folder / "fleet.toml"], folder / "daemon.log")


def _scrape(port: int) -> Scrape:
    began = time.monotonic()
    body = fetch(port, "/metrics", _PROMETHEUS)
    return Scrape(began, time.monotonic() - began, body)


def _scrape_until(over: threading.Event, port: int) -> list[Scrape]:
    scrapes: list[Scrape] = []
    while not over.wait(SCRAPE_INTERVAL_S - (scrapes[-1].seconds if scrapes else 2.0)):
        scrapes.append(_scrape(port))
    return scrapes


def _keep_page_open(over: threading.Event, port: int) -> None:
    """Ask for what the status page asks for."""
    while not over.wait(PAGE_INTERVAL_S):
        for route in "status", "alarms", "history?structure=building0":
            fetch(port, f"/api/v1/{route}")


def _drain(port: int, samples: int) -> Scrape:
    deadline = time.monotonic() + _DRAIN_S
    while True:
        time.sleep(0.5)
        processed = (scrape := _scrape(port)).by_structure("samples_processed_total")
        done = all(count >= samples for name, count in processed.items() if name not in TROUBLES)
        if done or time.monotonic() > deadline:
            return scrape


def _visible_at(daemon: Process, path: Path, names: list[str], packets: int) -> dict[str, Floats]:
    daemon.running.send_signal(signal.SIGUSR1)
    wait_until(lambda: daemon.check() or path.exists())
    ends, visible = PACKET_SAMPLES * np.arange(1, packets + 1), {}
    with np.load(path) as notes:
        for name in names:
            times, samples = notes.get(name, np.empty((0, 2))).T
            visible[name] = np.append(times, np.inf)[np.searchsorted(samples, ends)]
    return visible


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _machine_busy_s() -> float:
    """With what a virtual machine's host took away."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return (sum(ticks) - ticks[3] - ticks[4]) / os.sysconf("SC_CLK_TCK")


def _proc(pid: int, file: str, key: str) -> int:
    return int(re.findall(rf"^{key}:\s+(\d+)", Path(f"/proc/{pid}/{file}").read_text(), re.M)[0])

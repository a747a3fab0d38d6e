"""Three nats-server nodes behind one port, loggers, and a Prometheus, all on loopback."""

import json
import re
import shutil
import socket
import socketserver
import threading
import time
import urllib.parse
import urllib.request
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

import paho.mqtt.client as paho
from rig import RATE_HZ, Process, packet, wait_until

from structwatch.daemon.config import StructureConfig
from structwatch.filters import simulate

DEPLOY = Path(__file__).resolve().parents[1] / "deploy"
NODES = 3
PACKET_SAMPLES = RATE_HZ // 4


def free_ports(how_many: int) -> list[int]:
    with ExitStack() as stack:
        probes = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(how_many)
        ]
        return [probe.getsockname()[1] for probe in probes]


def get(port: int, path: str) -> str:
    """Empty unless the answer is a success."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return str(response.read().decode())
    except OSError:
        return ""


class Cluster:
    def __init__(self, folder: Path, stack: ExitStack, mqtt_settings: str) -> None:
        ports = free_ports(4 * NODES)
        own, routes, mqtt, self._monitoring = (ports[kind::4] for kind in range(4))
        program = shutil.which("nats-server") or "/usr/sbin/nats-server"
        self.nodes = []
        for node in range(NODES):
            path = folder / f"node{node}.conf"
            path.write_text(f"""
                server_name: node{node}
                listen: "127.0.0.1:{own[node]}"
                http: "127.0.0.1:{self._monitoring[node]}"
                jetstream {{store_dir: "{folder / f"node{node}"}"}}
                cluster {{
                    name: fleet
                    listen: "127.0.0.1:{routes[node]}"
                    routes: {json.dumps([f"nats://127.0.0.1:{port}" for port in routes])}
                }}
                mqtt {{
                    listen: "127.0.0.1:{mqtt[node]}"
                    {mqtt_settings}
                }}
            """)
            self.nodes.append(Process([program, "-c", path], path.with_suffix(".log")))
            stack.callback(self.nodes[-1].kill)
        wait_until(lambda: all(get(port, "/healthz") for port in self._monitoring))
        self.port = _start_balancer(stack, mqtt)

    def leader(self) -> int:
        """The node that leads the stream of messages, and so is the worst to lose."""
        report = json.loads(get(self._monitoring[0], "/jsz?streams=true"))
        streams = (each for one in report["account_details"] for each in one["stream_detail"])
        (messages,) = (stream for stream in streams if stream["name"] == "$MQTT_msgs")
        return int(messages["cluster"]["leader"].removeprefix("node"))


class Prometheus:
    """It scrapes every second, and each shipped rule waits `wait_s` in place of its minutes."""

    def __init__(self, folder: Path, stack: ExitStack, targets: list[int], wait_s: int) -> None:
        rules = (DEPLOY / "prometheus/rules.yml").read_text()
        (folder / "rules.yml").write_text(re.sub(r"for: \d+m", f"for: {wait_s}s", rules))
        addresses = [f"127.0.0.1:{port}" for port in targets]
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": ["rules.yml"],
            "scrape_configs": [
                {"job_name": "structwatch", "static_configs": [{"targets": addresses}]}
            ],
        }
        (folder / "prometheus.yml").write_text(json.dumps(settings))
        (self._port,) = free_ports(1)
        command: list[str | Path] = [
            "prometheus",
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'series'}",
            f"--web.listen-address=127.0.0.1:{self._port}",
        ]
        stack.callback(Process(command, folder / "prometheus.log").kill)

    def by_structure(self, expression: str) -> dict[str, float]:
        answer = get(self._port, f"/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        series: list[dict[str, Any]] = json.loads(answer)["data"]["result"] if answer else []
        return {one["metric"].get("structure", ""): float(one["value"][1]) for one in series}


class Loggers:
    """A connection for each structure. Each sends again what the broker did not acknowledge."""

    def __init__(self, stack: ExitStack, port: int, structures: list[StructureConfig]) -> None:
        self.rounds = 0
        self._motion = simulate(structures[0].build_model(), RATE_HZ, 60)
        self._clients = {each.topic: _connect(port) for each in structures}
        stack.callback(lambda: [client.disconnect() for client in self._clients.values()])
        wait_until(lambda: all(client.is_connected() for client in self._clients.values()))
        self._sent: list[paho.MQTTMessageInfo] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._publish, daemon=True)
        self._thread.start()
        stack.callback(self._stopping.set)

    def finish(self) -> None:
        """Return once the broker has acknowledged every packet."""
        self._stopping.set()
        self._thread.join()
        for message in self._sent:
            # paho sends it again after an outage, but would go on reporting that outage.
            message.rc = paho.MQTT_ERR_SUCCESS
            wait_until(message.is_published)

    def _publish(self) -> None:
        began = time.monotonic()
        while not self._stopping.wait(began + self.rounds / 4 - time.monotonic()):
            first = self.rounds * PACKET_SAMPLES
            rows = self._motion.take(range(first, first + PACKET_SAMPLES), axis=0, mode="wrap")
            payload = packet(first, {"ground": rows[:, 0], "roof": rows[:, 1]})
            for topic, client in self._clients.items():
                self._sent.append(client.publish(topic, payload, qos=1))
            self.rounds += 1


def _connect(port: int) -> paho.Client:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.reconnect_delay_set(max_delay=1)
    client.connect("127.0.0.1", port)
    client.loop_start()
    return client


def _start_balancer(stack: ExitStack, ports: list[int]) -> int:
    """What a Kubernetes Service does: each connection goes to the next node that answers."""
    turns = count()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            for _ in ports:
                address = "127.0.0.1", ports[next(turns) % len(ports)]
                with suppress(OSError), socket.create_connection(address) as node:
                    threading.Thread(target=_pump, args=(node, self.request), daemon=True).start()
                    _pump(self.request, node)
                    return

    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
    server.daemon_threads = True
    stack.enter_context(server)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return int(server.server_address[1])


def _pump(source: socket.socket, target: socket.socket) -> None:
    with suppress(OSError):
        target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)

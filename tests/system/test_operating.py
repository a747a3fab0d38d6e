"""An operator's day, through the installed commands and a running daemon."""

import json

SITE = """
[[hook]]
kind = "command"
name = "ledger"
command = ["tee", "-a", "notices.jsonl"]

[[hook]]
kind = "webhook"
url = { file = "webhook.url" }

[[structure]]
name = "building"
sample_rate_hz = 100
baseline_s = 10
model = {mass = [1e5, 1e5], stiffness = [1e8, 1e8], damping_ratio = 0.02}
channel = [{name = "ground", floor = 0}, {name = "floor1", floor = 1}, {name = "roof", floor = 2}]
alarms = {stale_s = 3600}
"""


def test_damage_is_seen_acknowledged_and_accepted(
    start_daemon, structwatch, mosquitto, wait_until, free_port, tmp_path
):
    (tmp_path / "webhook.url").write_text(f"http://ann:hunter2@127.0.0.1:{free_port()}/hunter2\n")
    daemon = start_daemon(SITE, mosquitto.url)
    config = daemon.config

    def told(kind):
        lines = (tmp_path / "notices.jsonl").read_text().split("\n")[:-1]
        return [notice for notice in map(json.loads, lines) if notice["kind"] == kind]

    trial = structwatch("test-hook", config, status=1).stdout
    assert "ledger: delivered" in trial
    assert "webhook: FAILED: cannot connect: connection refused" in trial
    assert [notice["status"] for notice in told("test")] == ["firing", "resolved"]

    wait_until(daemon.is_ready)
    damage = ["--seconds", 60, "--damage", "k2=-30%@45"]
    structwatch("simulate", config, "--publish", "--speed", 0, *damage)
    (alarm,) = wait_until(lambda: told("stiffness_loss"))
    wait_until(lambda: daemon.metric("samples_processed_total") == 6000)
    status = structwatch("status", config).stdout
    assert f"{alarm['id']}  firing  building stiffness_loss storey2" in status
    assert "pending, FAILING: cannot connect" in status
    document = json.loads(daemon.get("/api/v1/status"))
    assert 0.25 < document["structures"][0]["estimate"]["losses"]["storey2"]["share"] < 0.35

    assert "no alarm has that id" in structwatch("ack", config, "nonsense", status=2).stderr
    structwatch("ack", config, alarm["id"], "--note", "Ann is on her way")
    assert daemon.metric("alarm_acknowledged", kind="stiffness_loss") == 1

    structwatch("baseline", "accept", config)
    resolved = wait_until(lambda: told("stiffness_loss")[1:])
    assert [(one["id"], one["status"]) for one in resolved] == [(alarm["id"], "resolved")]

    daemon.process.terminate()
    assert daemon.process.wait() == 0
    assert "no daemon answers" in structwatch("status", config, status=1).stderr
    history = structwatch("alarms", config, "--all").stdout
    assert "Ann is on her way" in history
    assert "not yet delivered to webhook" in history
    assert "hunter2" not in trial + status + history + daemon.log_path.read_text()

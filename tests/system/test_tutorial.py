"""The tutorial's commands, as it prints them."""

import re
import shlex
from pathlib import Path

from typer.testing import CliRunner

from structwatch.daemon.cli import app

ROOT = Path(__file__).resolve().parents[2]


def test_the_tutorial_leads_from_a_record_to_a_live_feed(
    tmp_path, monkeypatch, start_daemon, wait_until
):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    tutorial = (ROOT / "docs" / "tutorial.md").read_text().replace("\\\n", "")
    printed, daemon = {}, None
    for line in re.findall(r"^structwatch (.*)", tutorial, re.M):
        command, *arguments = shlex.split(line)
        if command == "run":
            # The same file, but on free ports.
            daemon = start_daemon((tmp_path / arguments[0]).read_text())
            wait_until(daemon.is_ready)
            continue
        if daemon:
            arguments[0] = str(daemon.config)
        result = CliRunner().invoke(app, [command, *arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        printed[command] = result.stdout
        if command == "publish":
            wait_until(lambda live=daemon: live.metric("samples_processed_total") == 12_000)

    alarms = re.findall(r"^(\w+) at (\w+), from", printed["replay"], re.M)
    assert alarms == [("stiffness_loss", "storey4")]
    assert (
        "storey4" in (tmp_path / "report.html").read_text().replace("storey 4", "storey4").lower()
    )
    assert "structure site: monitoring" in printed["status"]

import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from structwatch.daemon.cli import main
from structwatch.daemon.config import load_config
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.offline.replay import replay_records
from structwatch.filters.status import Alarm

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = (ROOT / "examples" / "five-storey.toml").read_text()


@pytest.fixture
def structwatch(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds the example as site.toml."""
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(EXAMPLE)

    def run(arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["structwatch", *shlex.split(arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run


def test_help_needs_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "structwatch.daemon", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replay" in result.stdout
    imported = set(re.findall(r"\| +(\w+)$", result.stderr, re.MULTILINE))
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "aiohttp", "pydantic"}


def test_version(structwatch):
    assert re.fullmatch(r"structwatch \d+\.\d+\S*\n", structwatch("--version").out)


def test_check_prints_the_modes_and_warns_of_those_out_of_band(structwatch):
    printed = structwatch("check site.toml")
    assert len(re.findall(r"mode \d: [\d.]+ Hz", printed.out)) == 5
    assert printed.err == ""

    Path("site.toml").write_text(EXAMPLE.replace("rate_hz = 100", "rate_hz = 23"))
    warnings = structwatch("check site.toml").err
    assert re.findall(r"mode (\d) is above the usable band", warnings) == ["5"]


def test_the_manuals_commands_find_the_damaged_storey(structwatch):
    Path("examples").symlink_to(ROOT / "examples")
    manual = (ROOT / "docs" / "commands.md").read_text()
    printed = [structwatch(line).out for line in re.findall(r"^structwatch (.*)", manual, re.M)]
    assert re.findall(r"^(\w+) at (\w+), from", printed[-1], re.M) == [
        ("stiffness_loss", "storey4")
    ]


def test_successive_events_share_a_baseline_and_a_clock(structwatch):
    structwatch("simulate site.toml --seconds 120 --out healthy.csv")
    structwatch("simulate site.toml --seconds 30 --seed 1 --damage k2=-30%@0 --out damaged.csv")
    findings = json.loads(structwatch("replay site.toml healthy.csv damaged.csv --json").out)

    assert (findings["structure"], findings["samples"]) == ("five-storey", 15_000)
    assert findings["parameters"]["k2"]["baseline"] == pytest.approx(1.1e8, rel=0.03)
    assert findings["parameters"]["k2"]["mean"] == pytest.approx(0.77e8, rel=0.05)
    assert len(findings["frequencies_hz"]) == len(findings["residuals"]["local_mean"]) == 5
    (alarm,) = [alarm for alarm in findings["alarms"] if alarm["kind"] == "stiffness_loss"]
    assert 120 < alarm.pop("start_s") < 135
    assert alarm.pop("message").startswith("storey2 has lost")
    assert next(iter(alarm.pop("explanations"))) == "stiffness of storey2"
    assert findings["phase"] == "monitoring"
    assert findings["losses"]["storey2"] == pytest.approx(
        {"share": 0.3, "probability": 1}, abs=0.04
    )
    assert findings["limit_probabilities"] == {}
    assert findings["sensors"]["ground"].keys() == {"in_use", "noise", "outliers"}
    assert "storey2" in alarm.pop("zone")
    assert findings["verdict"] == "damage" and 0 < findings["judged_s"] < 150
    assert alarm == {"kind": "stiffness_loss", "location": "storey2", "end_s": None}


def test_what_is_not_known_is_null_and_is_not_called_healthy(structwatch):
    Path("dead.csv").write_text("ground,floor1,floor2,floor3,floor4,floor5\n" + "0,,,,,\n" * 9)
    findings = json.loads(structwatch("replay site.toml dead.csv --json").out)
    assert findings["residuals"]["local_mean"]["floor1"] is None
    assert findings["parameters"]["k1"]["baseline"] is None
    assert (findings["phase"], findings["losses"], findings["events"]) == ("learning", {}, [])
    assert re.search("No baseline was learnt.* 0% of", structwatch("replay site.toml dead.csv").out)


def test_every_event_is_listed_and_the_last_may_have_no_end(structwatch):
    Path("hut.toml").write_text(
        '[[structure]]\nname = "hut"\nsample_rate_hz = 50\n'
        "model = {mass = [1.0], stiffness = [400.0], damping_ratio = 0.1}\n"
        'channel = [{name = "ground", floor = 0}, {name = "roof", floor = 1}]'
    )
    envelope = np.tile(np.r_[np.full(1500, 0.01), np.ones(200)], 105)
    ground = envelope * np.random.default_rng(0).standard_normal(len(envelope))
    np.savetxt("ground.csv", ground, header="ground", comments="")
    structwatch("simulate hut.toml --ground-motion ground.csv --noise 0.002 --out hut.csv")

    events = json.loads(structwatch("replay hut.toml hut.csv --json").out)["events"]
    assert [event["start_s"] for event in events] == pytest.approx(range(30, 3570, 34), abs=1.5)
    assert [event["end_s"] is None for event in events] == [False] * 104 + [True]
    assert "the 10 largest of 105" in structwatch("replay hut.toml hut.csv").out


def test_the_summary_names_a_sensor_that_failed(structwatch):
    structwatch("simulate site.toml --seconds 30 --out site.csv")
    lines = Path("site.csv").read_text().splitlines()
    lines[2000:] = [line.rpartition(",")[0] + "," for line in lines[2000:]]
    Path("site.csv").write_text("\n".join(lines))
    summary = structwatch("replay site.toml site.csv").out
    assert re.findall(r"(\w+) +1 +\d+ +left out", summary) == ["floor5"]


def test_an_alarm_that_cleared_is_listed_once_with_its_end(monkeypatch):
    first = Alarm(kind="model_mismatch", location="storey1", start_s=1, message="")
    cleared, second = replace(first, end_s=2), replace(first, start_s=3)
    changes = iter([[first], [cleared, second]])
    monitor = Monitor(load_config(ROOT / "examples" / "five-storey.toml").structures[0])
    monkeypatch.setattr(monitor, "process", lambda block: next(changes))
    assert replay_records(monitor, [[None], [None]]).alarms == [cleared, second]


def test_a_seed_decides_the_record(structwatch):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        structwatch(f"simulate site.toml --seconds 1 --seed {seed} --out {name}")
    assert Path("a").read_text() == Path("b").read_text() != Path("c").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check absent.toml", "error: absent.toml: cannot be read"),
        ("replay site.toml absent.csv --json", "error: absent.csv: cannot be read"),
        ("replay site.toml site.toml", 'no column is named "ground"'),
        ("replay site.toml x.csv --structure five", 'none is named "five"'),
        ("replay site.toml", "Missing argument"),
        ("simulate site.toml", "either --out FILE or --publish"),
        ("simulate site.toml --out x.csv --publish", "either --out FILE or --publish"),
        ("simulate site.toml --out x.csv --seconds 0", "--seconds must be from"),
        ("simulate site.toml --out x.csv --seconds 1e12", "--seconds must be from"),
        ("simulate site.toml --out x.csv --noise inf", "must be a finite number"),
        ("simulate site.toml --out x.csv --damage cubic1=-1e18@1", "cannot simulate"),
        ("simulate site.toml --out no/x.csv --seconds 1", "no/x.csv: cannot be written"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(structwatch, arguments, message):
    printed = structwatch(arguments, status=2)
    assert message in printed.err
    assert printed.out == ""


def test_identify_names_the_twin_and_the_sensor_that_rules_it_out(structwatch):
    Path("site.toml").write_text((ROOT / "examples" / "roof-only.toml").read_text())
    printed = structwatch("identify site.toml").out
    assert re.search(r"k1 +1e\+08 +2e\+08", printed)
    assert "would help most: acceleration of floor 1" in printed

    structwatch("simulate site.toml --seconds 10 --out short.csv")
    found = json.loads(structwatch("identify site.toml short.csv --json").out)
    assert (found["verdict"], found["seconds"]) == ("locally_identifiable", 10.0)
    assert "Not learnt: " in structwatch("replay site.toml short.csv").out
    drag = json.loads(structwatch("replay site.toml short.csv --json").out)["parameters"]["drag"]
    assert drag["variation"] == drag["std"] / drag["mean"]
    assert not drag["learnt"] and not found["parameters"]["drag"]["learnt"]
    assert "absent.csv" in structwatch("identify site.toml absent.csv", status=2).err

"""`structwatch fit`, and the reading of a history."""

import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from structwatch.adapters.errors import InputError
from structwatch.adapters.records.history import read_history
from structwatch.daemon.cli import app

WALL = """
[[deterioration]]
name = "</script><img>"
sensors = ["depth"]
noise = 0.1
noise_kind = "absolute"
limit = 10.0
horizon = 1.0
particles = 2000
model = { kind = "expression", formula = "rate * age", parameter.rate = { mean = 1.0, std = 0.5 } }
"""
HUT = """
[[structure]]
name = "hut"
sample_rate_hz = 20
model = { mass = [1.0], stiffness = [100.0] }
channel = [{ name = "ground", floor = 0 }, { name = "roof", floor = 1, unit = "gal" }]
"""
HISTORY = "age,depth\n1,0.5\n2.5,1.25\n7,3.5\n"


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HISTORY, "utf-8-sig"),
        ("Pier 3\n\nAge;Depth (mm)\n1;0,5\n2,5;1,25\n7;3,5\n;\n", "utf-16"),
        ("depth,by,age\n3.5,Ann,7\n,Bo,4\n1.25,Bo,2.5\n0.5,Ann,1\n", "utf-8"),
    ],
)
def test_a_history_is_read_in_any_dialect_and_order(tmp_path, text, encoding):
    history = read_history(written(tmp_path / "h.csv", text, encoding), "age", ["depth"])
    assert history.ages.tolist() == [1, 2.5, 7]
    assert history.readings.tolist() == [[0.5], [1.25], [3.5]]


@pytest.mark.parametrize(
    ("config", "history", "options", "words"),
    [
        (WALL, "years,depth\n1,2\n", [], 'line 1: no column is named "age"; set age_column'),
        (WALL, "age,depth\n", [], "no readings"),
        (WALL, "age,depth\n1,2\n,3\n", [], "line 3: has a reading but nothing under age"),
        (WALL, "age,depth\n1,0.5\n-2,3\n", [], "line 3: the age must be 0 or more"),
        (WALL, HISTORY, ["--method", "advi"], '"advi" cannot fit a deterioration history'),
        (WALL, HISTORY, ["--deterioration", "beam"], 'none is named "beam"'),
        (WALL + HUT, HISTORY, [], "or --structure hut"),
        (HUT, "ground,roof\n1,2\n", [], "a fit needs at least"),
    ],
)
def test_a_mistake_is_explained_and_leaves_no_report(tmp_path, config, history, options, words):
    files = written(tmp_path / "c.toml", config), written(tmp_path / "h.csv", history)
    with pytest.raises(InputError, match=re.escape(words)):
        run("fit", *files, "--report", tmp_path / "r.html", *options)
    assert set(tmp_path.iterdir()) == set(files)


def test_a_history_gives_the_conjugate_posterior_and_a_report(tmp_path):
    files = written(tmp_path / "c.toml", WALL), written(tmp_path / "h.csv", HISTORY)
    fit = json.loads(run("fit", *files, "--json", "--report", tmp_path / "r.html"))
    ages = np.array([1, 2.5, 7])
    precision = 1 / 0.5**2 + ages @ ages / 0.1**2
    mean = (1 / 0.5**2 + ages @ (ages / 2) / 0.1**2) / precision
    rate = fit["parameters"]["rate"]
    assert rate["mean"] == pytest.approx(mean, abs=0.003)
    assert rate["std"] == pytest.approx(precision**-0.5, rel=0.15)
    assert rate["baseline"] is None and rate["learnt"]
    assert fit["remaining_life"]["0.5"] == pytest.approx(10 / mean - 7, rel=0.02)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<img>" not in page and "Remaining life from age 7" in page
    assert "Remaining life from age 7" in run("fit", *files, "--method", "smc")


def test_a_record_gives_the_parameters_as_a_replay_does(tmp_path):
    truth, record = written(tmp_path / "t.toml", HUT.replace("100.0", "80.0")), tmp_path / "r.csv"
    run("simulate", truth, "--seconds", 15, "--out", record)
    config = written(tmp_path / "c.toml", HUT)
    fitted, replayed = (
        json.loads(run(command, config, record, "--json"))["parameters"]
        for command in ("fit", "replay")
    )
    assert fitted.keys() == replayed.keys() and fitted["k1"].keys() == replayed["k1"].keys()
    assert fitted["k1"]["mean"] == pytest.approx(80, rel=0.03)

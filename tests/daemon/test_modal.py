"""A structure of `kind = "modal"`, from its configuration to the end of a replay."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from structwatch.adapters.records import write_record
from structwatch.daemon.config import load_config
from structwatch.daemon.config.identity import describe_model
from structwatch.daemon.offline.records import open_events
from witnesses.command import command_line

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RATE = 50
DAM = f"""
[[structure]]
name = "dam"
sample_rate_hz = {RATE}
model = {{kind = "modal"}}
channel = [{{name = "crest"}}]
"""


@pytest.fixture
def structwatch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("dam.toml").write_text(DAM)
    return command_line(monkeypatch, capsys)


def configure(channels):
    Path("dam.toml").write_text(DAM.replace('{name = "crest"}', channels))
    return load_config(Path("dam.toml")).structures[0]


def sway(load, hertz):
    """The absolute acceleration of an oscillator on shaking ground, with a little noise."""
    omega = 2 * np.pi * hertz
    spring = [0.04 * omega, omega**2]
    found = signal.lfilter(*signal.bilinear(spring, [1, *spring], RATE), load)
    return found + 0.02 * found.std() * np.random.default_rng(1).standard_normal(len(load))


def test_only_the_ground_and_forces_are_inputs(structwatch):
    structure = configure(
        '{name = "air", quantity = "temperature"}, {name = "crest"}, {name = "left", floor = 0},'
        '{name = "right", floor = 0}, {name = "shaker", quantity = "force"},'
        '{name = "gallery", floor = 99, unit = "g", noise = 0.001}, '
        '{name = "gauge", quantity = "strain"}'
    )
    printed = structwatch("check", "dam.toml")
    assert "responses: crest, gallery, gauge\n  inputs: left, right, shaker\n" in printed
    channels = structure.build_model().channels
    assert structure.channel_names == (*(channel.name for channel in channels), "air")
    assert channels[4].noise == pytest.approx(0.00980665)


def test_a_files_unit_is_converted_for_a_channel_with_only_a_name(structwatch):
    structure = configure('{name = "crest"}')
    Path("a.csv").write_text("crest (g)\n2\n")
    assert next(iter(open_events([Path("a.csv")], structure)[0]))[0] == pytest.approx([19.6133])
    Path("a.csv").write_text("crest (mm)\n2\n")
    assert "crest measures acceleration" in structwatch("replay", "dam.toml", "a.csv", status=2)


def test_a_modal_state_is_bound_to_its_kind(structwatch):
    assert json.loads(describe_model(configure('{name = "crest"}'))) == {
        "sample_rate_hz": RATE,
        "model": {"kind": "modal"},
        "channel": [{"name": "crest"}],
    }


WIND = "wind = {speed_m_s = 9.0, floor_heights_m = [3.0], drag_areas_m2 = [1.0]}"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"modal"', '"modal", mass = [1.0]', r"model\.mass: .*has no settings"),
        ("model =", 'estimator = {kind = "ukf"}\nmodel =', "estimator: .*no filter"),
        ("model =", f"{WIND}\nmodel =", "wind: .*no description of the load"),
        ("model =", 'fit_events = "smc"\nmodel =', "fit_events: .*no parameters"),
        (
            "model =",
            "alarms = {drift_limit_m = 0.1}\nmodel =",
            "drift_limit_m: .*modal.*no storeys",
        ),
        ('"crest"', '"crest", formula = "x"', 'formula: needs a model of kind = "equations"'),
        ('"crest"', '"crest", at = 0', 'at: needs a model of kind = "matrices"'),
        ('"crest"', '"crest", floor = 0', "channel: there is no response"),
        ('"crest"', '"crest"}, {name = "vane", quantity = "wind_speed"', "vane.*modal.*wind speed"),
    ],
)
def test_a_setting_that_needs_a_physical_model_is_refused(structwatch, old, new, message):
    Path("dam.toml").write_text(DAM.replace(old, new))
    assert re.search(message, structwatch("check", "dam.toml", status=2))


def test_cycles_cannot_be_counted(structwatch):
    feed = 'structure = "dam"\ncycles = {part = "storey1", reference_range_m = 0.01}\n'
    crack = (EXAMPLES / "crack-growth.toml").read_text()
    Path("dam.toml").write_text(DAM + crack.replace("ration]]\n", f"ration]]\n{feed}"))
    assert re.search(
        'cycles: .*"dam" is of kind = "modal"', structwatch("check", "dam.toml", status=2)
    )


@pytest.mark.parametrize(
    "arguments", [("simulate", "--out", "a.csv"), ("fit", "a.csv"), ("identify",)]
)
def test_a_command_that_needs_a_physical_model_says_so(structwatch, arguments):
    command, *rest = arguments
    assert f"`{command}` needs a physical model" in structwatch(
        command, "dam.toml", *rest, status=2
    )


def test_a_loss_of_the_whole_structure_reads_alike_in_every_output(structwatch):
    configure('{name = "air", quantity = "temperature"}, {name = "crest"}')
    load = 0.01 * np.random.default_rng(0).standard_normal((2, 400 * RATE))
    for name, motion in ("before.csv", sway(load[0], 2.0)), ("after.csv", sway(load[1], 1.6)):
        write_record(Path(name), ["crest", "air"], RATE, np.column_stack([motion, 0 * motion + 9]))
    replay = "replay", "dam.toml", "before.csv", "after.csv"
    printed = structwatch(*replay, "--json", "--report", "dam.html", "--out", "dam.csv")
    found = json.loads(printed.splitlines()[0])

    assert (found["verdict"], found["model_fits"], found["filter_trusted"]) == (
        "damage",
        None,
        False,
    )
    assert (found["parameters"], found["residuals"]["global_mean"]) == ({}, None)
    assert found["overall_loss"]["share"] == pytest.approx(0.36, abs=0.06)
    mode = found["measured_modes"][0]
    assert (mode["frequency_hz"], mode["baseline_hz"]) == pytest.approx((1.6, 2.0), rel=0.03)
    assert 0 < mode["std_hz"] < 0.1 and mode["shape"] == {"crest": 1}
    (alarm,) = (alarm for alarm in found["alarms"] if alarm["kind"] == "stiffness_loss")
    assert (alarm["location"], alarm["zone"]) == ("", [])

    summary, report = structwatch(*replay), Path("dam.html").read_text(encoding="utf-8")
    for text in summary, report:
        assert "Inspect the structure" in text and alarm["message"] in text
        assert f"Verdict: damage. {found['verdict_reason']}" in text
        assert f"Judged: {found['judged_s']:.1f} s of 800.0 s" in text
    assert re.search(rf"1 +{mode['frequency_hz']:.4g} .* -\d\d\.\d% ", summary)
    assert "residual" not in summary
    with Path("dam.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 800 * RATE and float(rows[-1]["measured_crest"])


def test_an_event_is_listed_without_drifts(structwatch):
    configure('{name = "crest"}, {name = "rock", floor = 0}')
    envelope = np.repeat([0.001, 0.1, 0.001], [60 * RATE, 10 * RATE, 60 * RATE])
    ground = envelope * np.random.default_rng(0).standard_normal(len(envelope))
    crest = signal.lfilter(*signal.bilinear([1, 160], [1, 1, 160], RATE), ground)
    write_record(Path("a.csv"), ["crest", "rock"], RATE, np.column_stack([crest, ground]))
    assert re.search(r"ground, m/s2\n.*\n1 +6\d\.\d ", structwatch("replay", "dam.toml", "a.csv"))

"""Others' data as `equations`: the Bouc-Wen benchmark, and the Silverbox."""

import itertools
import json
import re
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from typer.testing import CliRunner

from structwatch.adapters.records import write_record
from structwatch.daemon.cli import app
from structwatch.daemon.config import StructureConfig
from structwatch.filters import simulate

COLUMNS = ("What", "Wanted", "Ours")
ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data"
BOUC_WEN = {"k": 5e4, "alpha": 5e4, "c": 10.0}
# The record opens with noise of rising amplitude, which tests; the multisines after it identify.
TESTING, IDENTIFYING = slice(0, 40_000), slice(40_650, 127_400)


def identified(configuration, record):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(configuration)
        arguments = ["replay", str(path), str(record), "--json"]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return {name: each["mean"] for name, each in json.loads(result.stdout)["parameters"].items()}


def with_parameter(configuration, name, table):
    return re.sub(rf"(?m)^{name} = .*$", f"{name} = {{ {table} }}", configuration)


def bouc_wen_errors(factors):
    """Relative, from first guesses that are these multiples of the truth."""
    configuration = (ROOT / "examples" / "bouc-wen.toml").read_text()
    for (name, truth), factor in zip(BOUC_WEN.items(), factors, strict=True):
        configuration = with_parameter(configuration, name, f"value = {factor * truth}")
    found = identified(configuration, DATA / "bouc-wen" / "multisine.csv")
    return [abs(found[name] / truth - 1) for name, truth in BOUC_WEN.items()]


def simulation_error(configuration, parameters, samples):
    """The RMS error of a run that sees only the input."""
    table = tomllib.loads(configuration)["structure"][0]
    for name, value in parameters.items():
        table["model"]["parameter"][name]["value"] = value
    for state in table["model"]["state"].values():
        state["noise"] = 0.0
    model, rate = StructureConfig.model_validate(table).build_model(), table["sample_rate_hz"]
    run = simulate(model, rate, len(samples) / rate, inputs=samples[:, :1], noise=0.0)
    return np.sqrt(np.mean((run[:, 1] - samples[:, 1]) ** 2))


def silverbox_errors():
    """Of the Duffing model and of the linear one, in volts."""
    columns = loadmat(DATA / "silverbox" / "SNLS80mV.mat")
    samples = np.column_stack([columns["V1"].ravel(), columns["V2"].ravel()])
    duffing = (ROOT / "examples" / "silverbox.toml").read_text()
    linear = with_parameter(duffing, "cubic", "value = 0.0, fixed = true")
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "multisines.csv")
        write_record(record, ("V1", "V2"), 610.35, samples[IDENTIFYING])
        return [
            simulation_error(each, identified(each, record), samples[TESTING])
            for each in (duffing, linear)
        ]


def rows(quick):
    if not DATA.is_dir():
        yield "Both", "-", "not run: the records are not in ../shared/data"
        return
    corners = list(itertools.product((0.7, 1.3), repeat=3))[: 1 if quick else None]
    worst = np.max([bouc_wen_errors(corner) for corner in corners], axis=0)
    for name, error in zip(BOUC_WEN, worst, strict=True):
        yield f"Bouc-Wen: error in {name}, worst of {len(corners)} starts", "10%", f"{error:.1%}"
    duffing, linear = silverbox_errors()
    yield "Silverbox: simulation error, linear", "-", f"{1e3 * linear:.2f} mV"
    yield "Silverbox: simulation error, Duffing", "-", f"{1e3 * duffing:.2f} mV"
    yield "Silverbox: their ratio", "0.33", f"{duffing / linear:.2f}"

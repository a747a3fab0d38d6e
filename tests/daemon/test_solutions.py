"""Both solutions of examples/twins.toml reach the operator."""

from pathlib import Path

import pytest

from structwatch.adapters.prometheus.metrics import DESCRIPTIONS, _solution_series
from structwatch.daemon.config import load_config
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.offline.replay import replay_records
from structwatch.daemon.offline.simulate import Scenario


@pytest.fixture(scope="module")
def findings():
    (structure,) = load_config(Path(__file__).parents[2] / "examples" / "twins.toml").structures
    record = Scenario(structure, seconds=30).record(noise=0.05, level=0.5, seed=0)
    return replay_records(Monitor(structure), [[record]])


def test_in_json(findings):
    modes = findings.as_json()["modes"]
    assert all(set(mode) == {"weight", "parameters"} for mode in modes)
    assert sum(mode["weight"] for mode in modes) == pytest.approx(1)
    assert modes[0]["weight"] >= modes[1]["weight"]
    found = sorted(mode["parameters"]["k1"] for mode in modes)
    assert found == pytest.approx([2e7, 4e7], rel=0.05)


def test_in_the_metrics(findings):
    status = findings.status
    series, second = list(_solution_series(status)), status.modes[1]
    assert {name for name, *_ in series} <= set(DESCRIPTIONS)
    assert ("solution_weight_ratio", "solution", {2: second.weight}) in series
    values = {(2, name): value for name, value in second.parameters.items()}
    assert ("solution_parameter", "solution parameter", values) in series
    assert ("estimator_effective_size", "", status.effective_size) in series

"""First-order and quasi-static matrices, from a configuration."""

import numpy as np
import pytest
from scipy.io import mmwrite

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import load_config
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.filters import Damage, simulate

ROD = """
[[structure]]
name = "rod"
sample_rate_hz = 10
baseline_s = 15
estimator.kind = "mukf"
channel = [
    { name = "middle", at = 1, quantity = "displacement", noise = 0.01 },
    { name = "push", at = 3, quantity = "force" },
    { name = "tip", at = 3, quantity = "displacement", noise = 0.01 },
]

[structure.model]
kind = "matrices"
stiffness = { root = "root.mtx", end = "end.mtx" }
"""


def rod(folder, settings, text=ROD):
    stretch = np.eye(4) - np.eye(4, k=-1)
    for name, rows in (("root", stretch[:2]), ("end", stretch[2:])):
        mmwrite(folder / f"{name}.mtx", rows.T @ rows)
    mmwrite(folder / "capacity.mtx", 0.02 * np.eye(4))
    (folder / "rod.toml").write_text(text + settings)
    return load_config(folder / "rod.toml").structures[0]


@pytest.mark.parametrize("settings", ["order = 0", 'order = 1\ndamping = "capacity.mtx"'])
def test_a_loss_is_placed_across_a_checkpoint(tmp_path, settings):
    structure = rod(tmp_path, settings)
    first, second = Monitor(structure), Monitor(structure)
    assert structure.channel_names == tuple(channel.name for channel in first.model.channels)
    push = 0.3 * np.sin(np.arange(500) / 3)[:, None]
    record = simulate(first.model, 10, 50, inputs=push, damage=[Damage("end", 38, 0.75)])
    assert first.process(record[:333]) == []
    assert first.status().verdict == "no_damage"
    second.restore(first.save())
    alarms = second.process(record[333:])
    assert [(alarm.kind, alarm.location) for alarm in alarms] == [("stiffness_loss", "end")]


@pytest.mark.parametrize(
    ("settings", "text", "cause"),
    [
        ("", ROD, "mass: is missing"),
        ("order = 1", ROD, "damping: is missing"),
        ("order = 0\nmodes = 2", ROD, "not used at order 0"),
        ("order = 0", ROD.replace(", noise = 0.01", ""), "noise: is missing"),
        ("order = 0", ROD.replace('"displacement"', '"velocity"'), "must be force"),
        ("order = 0", ROD.replace('root = "root.mtx", ', ""), "singular"),
        ("order = 0\nparameter.tip.value = 2", ROD, "no parameter tip"),
    ],
    ids=["mass", "damping", "modes", "noise", "velocity", "unsupported", "parameter"],
)
def test_mistakes_are_named(tmp_path, settings, text, cause):
    with pytest.raises(InputError, match=cause):
        Monitor(rod(tmp_path, settings, text))

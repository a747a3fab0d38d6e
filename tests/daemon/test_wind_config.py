from pathlib import Path

import numpy as np
import pytest

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import load_config
from structwatch.daemon.monitoring.monitor import Monitor
from structwatch.daemon.offline.simulate import Scenario

EXAMPLE = (Path(__file__).resolve().parents[2] / "examples/windy-tower.toml").read_text()
THERMOMETER = '[[structure.channel]]\nname = "air"\nquantity = "temperature"\n'


def structure_of(tmp_path, text):
    (tmp_path / "site.toml").write_text(text)
    return load_config(tmp_path / "site.toml").structures[0]


def test_an_anemometer_beside_a_thermometer_sets_the_mean_wind(tmp_path):
    structure = structure_of(tmp_path, f'{EXAMPLE}unit = "km/h"\n{THERMOMETER}')
    samples = Scenario(structure, seconds=4).record(noise=None, level=0.5, seed=0)
    assert samples[0, 3:] == pytest.approx([72.0, 20.0])
    monitor = Monitor(structure)
    monitor.process(samples * [1, 1, 1, 1.5, 1])
    speeds = monitor.save()["engine.wind_speeds"]
    assert speeds == pytest.approx(30 * np.log([60, 120, 180]) / np.log(100))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[80, 80, 50]", "[80, 80]", r"\.wind: .*one value for each floor"),
        ("roughness_m = 0.1", 'spectrum = "pierson-moskowitz"', "gusts, not waves"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        Monitor(structure_of(tmp_path, EXAMPLE.replace(old, new)))

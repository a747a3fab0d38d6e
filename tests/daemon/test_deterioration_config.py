"""The `[[deterioration]]` table."""

import re
from pathlib import Path

import numpy as np
import pytest

from structwatch.adapters.errors import InputError
from structwatch.daemon.config import load_config

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = (ROOT / "examples" / "crack-growth.toml").read_text(encoding="utf-8")


def load(tmp_path, text):
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    return load_config(tmp_path / "site.toml")


def test_the_manual_s_tables_learn_from_one_sensor(tmp_path):
    manual = (ROOT / "docs" / "deterioration.md").read_text(encoding="utf-8")
    tables = load(tmp_path, "".join(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)))
    assert len(tables.deteriorations) == 2
    for table in tables.deteriorations:
        prognosis = table.build()
        before = np.ptp(prognosis.forecast([10]))
        prognosis.observe(10, [9.0] + [np.nan] * (len(table.sensors) - 1))
        assert np.ptp(prognosis.forecast([10])) < before


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (", std = 10.0", "", "dS.std: is missing"),
        ("mean = 1.0", "mean = -1.0", "a0: mean must be above 0"),
        ("mean = 1.0", "mean = 1.0, std = 1.0", 'std: means nothing to "exponential"'),
        ("parameter.dS", "parameter.S", "needs exactly a0, dS, lnC, m"),
        ('["lnC", "m"]', '["C", "m"]', "a correlation joins two of"),
        ('["crack_length"]', '["a", "b"]', "must name each of the model's sensors"),
        ('"crack_growth"', '"expression"', "formula: is missing"),
        ('"crack_growth"', '"expression"\nformula = "a0 * t"', "t is not defined"),
        ('name = "crack"', 'name = "crack"\nstructure = "pier"', 'none is named "pier"'),
    ],
)
def test_a_mistake_is_explained(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        load(tmp_path, EXAMPLE.replace(old, new))

"""A stored baseline of measured modes opens whole, and finds a loss that comes right after."""

from pathlib import Path

import numpy as np
import pytest
from stores.modes import CASES, records, tracker

FOLDER = Path(__file__).parents[1] / "stores" / "modes3"


@pytest.mark.parametrize("case", CASES)
def test_it_is_restored_whole_and_goes_on_judging(case):
    with np.load(FOLDER / f"{case}.npz") as file:
        saved, restored = dict(file), tracker(case)
    restored.restore(saved)
    assert (restored.status().verdict, restored.status().filter_trusted) == ("no_damage", False)
    del saved["records"]  # it holds the format's number
    again = restored.save()
    np.testing.assert_equal({key: again[key] for key in saved}, saved)
    assert [alarm.kind for alarm in restored.process(records()[1])] == ["stiffness_loss"]

"""What the first release stored of each pipeline, once commissioned, goes on as it did there."""

from pathlib import Path

import numpy as np
import pytest
from stores.pipelines import CASES, STIFFNESS, tracker

FOLDER = Path(__file__).parents[1] / "stores" / "pipelines1"


def stored(case, prefix):
    with np.load(FOLDER / f"{case}.npz") as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@pytest.mark.parametrize("case", CASES)
def test_it_is_restored_whole_and_reaches_the_same_estimates(case):
    saved, restored = stored(case, "saved."), tracker(case)
    restored.restore(saved)
    assert restored.status().phase == "monitoring"
    # Later formats add keys, and `records` holds the format's number.
    again = {key: restored.save()[key] for key in saved if key != "records"}
    del saved["records"]
    if case != "bouc_wen":  # the next test has this
        del saved["noise.model_error"], again["noise.model_error"]
    np.testing.assert_equal(again, saved)

    assert restored.process(stored(case, "")["samples"]) == []
    reached = restored.save()
    for key, expected in stored(case, "later.").items():
        size = np.abs(expected[np.isfinite(expected)].astype(float)).max(initial=0)
        np.testing.assert_allclose(reached[key], expected, 1e-6, 1e-7 * size, err_msg=key)


@pytest.mark.parametrize("case", ["ambient", "windswept"])
def test_a_first_guess_that_was_stored_as_the_models_error_is_dropped(case):
    saved, restored = stored(case, "saved."), tracker(case)
    restored.restore(saved)
    assert saved["noise.model_error"] > 0.15
    assert restored.save()["noise.model_error"] == tracker(case).save()["noise.model_error"] < 0.1


def test_a_stored_ambient_estimate_is_no_vaguer_than_its_errors_need():
    restored = tracker("ambient")
    restored.restore(stored("ambient", "saved."))
    for storey, true in enumerate(STIFFNESS, start=1):
        found = restored.status().parameters[f"k{storey}"]
        assert abs(found.mean - true) / 1.96 < found.std < 0.04 * true

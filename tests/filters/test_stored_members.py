"""What the first release stored of particles, components and members goes on as it did there."""

from pathlib import Path

import numpy as np
import pytest
from stores.members import CASES, tracker

FOLDER = Path(__file__).parents[1] / "stores" / "members1"


def part(arrays, prefix):
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@pytest.mark.parametrize("case", CASES)
def test_the_members_are_restored_and_reach_the_same_estimates(case):
    with np.load(FOLDER / f"{case}.npz") as stored:
        saved, later, samples = part(stored, "saved."), part(stored, "later."), stored["samples"]
    restored = tracker(case)
    restored.restore(saved)
    np.testing.assert_equal(part(restored.save(), "engine."), part(saved, "engine."))

    restored.process(samples)
    reached = restored.save()
    if case == "pf":  # its three filters hold modes of equal weight, and rounding picks the first
        del later["engine.mode_mean"]
    for key, expected in later.items():
        if expected.dtype.kind == "f":
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
            np.testing.assert_allclose(reached[key], expected, 1e-6, 1e-9 * size, err_msg=key)
        else:
            np.testing.assert_array_equal(reached[key], expected, err_msg=key)

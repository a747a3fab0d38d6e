from collections import Counter

import numpy as np
import pytest

from structwatch.filters.rainflow import Rainflow


def count(pieces):
    residue, counts = [], Counter()
    for piece in pieces:
        counter = Rainflow(residue)
        for size, cycles in counter.add(np.array(piece, dtype=float)):
            counts[size] += cycles
        residue = counter.residue
    for size, cycles in counter.open_cycles():
        counts[size] += cycles
    return counts


@pytest.mark.parametrize(
    "history",
    [[-2, 1, -3, 5, -1, 3, -4, 4, -2], [-2, -2, 0, 1, 1, np.nan, -3, 2, 2, 5, -1, 3, -4, 4, 0, -2]],
)
def test_the_example_of_astm_e1049(history):
    assert count([history]) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_cuts_make_no_difference():
    random = np.random.default_rng(0)
    history = random.integers(-9, 9, 2000).cumsum()
    pieces = np.split(history, np.sort(random.integers(0, 2000, 900)))
    assert count([[], *pieces]) == count([history])

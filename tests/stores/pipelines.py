"""Checkpoints of each pipeline's default estimator: `python tests/stores/pipelines.py` writes them.

Run it once for each new format, with that release, and never again. Each file holds a checkpoint
from after commissioning, the samples that follow it, and the estimates in that release after those.
"""

from pathlib import Path

import numpy as np

from structwatch.filters import BoucWen, Channel, ShearBuilding, Tracker, Wind, Windswept, simulate
from structwatch.filters.tracking import checkpoint

# The checkpoint falls in the middle of a tick.
RATE, SAVED_AFTER, LATER = 50, 4510, 200
MASS, STIFFNESS, GUESSED = [1e5] * 2, [2e7] * 2, [2.4e7, 1.7e7]
FLOORS = [Channel("floor1", 1), Channel("floor2", 2)]


def ambient(stiffness):
    """Its nine unknowns make ten filters, which pad to twelve by fours and sixteen by eights."""
    return ShearBuilding(MASS, stiffness, channels=FLOORS)


def windswept(stiffness):
    wind = Wind(speed_m_s=20, floor_heights_m=[6, 12], drag_areas_m2=[80, 50], order=3)
    return Windswept(ambient(stiffness), wind, RATE)


def bouc_wen(stiffness):
    return ShearBuilding(MASS, stiffness, springs={1: BoucWen(2e3, 1e3)})


CASES = {model.__name__: model for model in (ambient, windswept, bouc_wen)}


def tracker(case):
    return Tracker(CASES[case](GUESSED), RATE, baseline_s=10)


def main():
    folder = Path(__file__).with_name(f"pipelines{checkpoint.FORMAT}")
    folder.mkdir()
    for case, model in CASES.items():
        record = simulate(model(STIFFNESS), RATE, (SAVED_AFTER + LATER) / RATE, noise=0.05)
        running, (first, then) = tracker(case), np.split(record, [SAVED_AFTER])
        running.process(first)
        arrays = {f"saved.{key}": array for key, array in running.save().items()}
        running.process(then)
        kept = ("engine.", "follower.belief.", "detector.losses.")
        arrays |= {f"later.{k}": array for k, array in running.save().items() if k.startswith(kept)}
        np.savez_compressed(folder / f"{case}.npz", samples=then, **arrays)


if __name__ == "__main__":
    main()

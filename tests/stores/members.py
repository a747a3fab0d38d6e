"""Checkpoints of estimators with members: `python tests/stores/members.py` writes them.

Run it once for each new format, with that release, and never again. Each file holds a checkpoint,
the samples that follow it, and the estimator's state in the same release after those.
"""

from pathlib import Path

import numpy as np

from structwatch.filters import (
    Equations,
    Gaussian,
    Mixture,
    Output,
    Particles,
    Prior,
    ShearBuilding,
    Tracker,
    Variable,
    simulate,
)
from structwatch.filters.tracking import checkpoint

RATE, SAVED_AFTER, LATER = 50, 230, 120


def building():
    return ShearBuilding([1e5] * 2, [2.4e7, 1.7e7])


def signless():
    """Its output hides the state's sign, so that `engm` has two modes to fit."""
    return Equations(
        {"x": Variable("a * x", std=1, noise=1)},
        {"y": Output("x**2", 1.0)},
        parameters={"a": Prior(value=0.5, std=0.2)},
        signed=["a"],
        method="discrete",
    )


# No count is a multiple of 8, and filters end in the middle of a block.
CASES = {
    "pf": (building, Particles(particles=51, filters=3, noise_drift=0.02)),
    "pf_ekf": (signless, Particles(particles=43, proposal="ekf")),
    "rbpf": (building, Particles("rbpf", particles=19, filters=2)),
    "storvik": (signless, Particles("storvik", particles=37)),
    "mpf_ekf2": (signless, Particles("mpf_ekf2", particles=35, sampled=["x"])),
    "ukf_gm": (building, Mixture(components=9)),
    "engm": (signless, Mixture("engm", components=2, members=98)),
    "enkf": (building, Gaussian("enkf", members=26)),
}


def tracker(case):
    model, recipe = CASES[case]
    return Tracker(model(), RATE, estimator=recipe, baseline_s=5)


def record(model):
    if model is building:
        truth = ShearBuilding([1e5] * 2, [2e7] * 2)
        return simulate(truth, RATE, (SAVED_AFTER + LATER) / RATE, noise=0.05)
    random, x = np.random.default_rng(0), [0.0]
    while len(x) < SAVED_AFTER + LATER:
        x.append(0.6 * x[-1] + random.normal())
    return random.normal(np.square(x), 1.0)[:, None]


def main():
    folder = Path(__file__).with_name(f"members{checkpoint.FORMAT}")
    folder.mkdir()
    for case, (model, _) in CASES.items():
        running, arrays = tracker(case), {}
        first, then = np.split(record(model), [SAVED_AFTER])
        running.process(first)
        arrays |= {f"saved.{key}": array for key, array in running.save().items()}
        running.process(then)
        kept = ("engine.", "follower.belief.")
        arrays |= {f"later.{k}": array for k, array in running.save().items() if k.startswith(kept)}
        np.savez_compressed(folder / f"{case}.npz", samples=then, **arrays)


if __name__ == "__main__":
    main()

"""Checkpoints of structures that the measured modes judge: `python tests/stores/modes.py`.

Run it once for each new format, with that release, and never again.
Each is from just before the structure is damaged.
"""

from pathlib import Path

import numpy as np

from structwatch.filters import Channel, Modal, Tracker
from structwatch.filters.tracking import checkpoint
from studies.towers import RATE, TowerSite

SEED, STOREYS, HEALTHY_S, DAMAGED_S, LEFT = 2003, 6, 300, 150, 0.75
CASES = ("modal", "shear")


def tracker(case):
    site = TowerSite(SEED, STOREYS)
    if case == "modal":
        return Tracker(Modal([Channel(f"floor{i}", i) for i in (0, *site.floors)]), RATE)
    return site.tracker()


def records():
    site = TowerSite(SEED, STOREYS)
    return site.record(HEALTHY_S), site.record(DAMAGED_S, scale=LEFT)


def main():
    folder = Path(__file__).with_name(f"modes{checkpoint.FORMAT}")
    folder.mkdir()
    for case in CASES:
        running = tracker(case)
        running.process(records()[0])
        np.savez_compressed(folder / f"{case}.npz", **running.save())


if __name__ == "__main__":
    main()

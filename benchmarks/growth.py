"""How a sample's cost grows with the storeys and with the length of the record."""

from harness import confine_to_one_core, median_seconds, processor

confine_to_one_core()

import math  # noqa: E402
import tracemalloc  # noqa: E402
from collections.abc import Callable  # noqa: E402

import numpy as np  # noqa: E402
from ukf_case import MASS, RATE_HZ, Case  # noqa: E402

from structwatch.filters import ShearBuilding, Tracker  # noqa: E402

ROUNDS, BLOCK = 5, 4096
STOREYS = 1, 2, 5, 10, 20, 30, 50, 100
MINUTES = 6, 60


def with_storeys() -> None:
    samples = {storeys: max(10_000 // storeys, 100) for storeys in STOREYS}
    cases = {storeys: Case(storeys, count) for storeys, count in samples.items()}
    runs = {str(n): lambda n=n: cases[n].structwatch(samples[n]) for n in STOREYS}
    runs["1"]()
    seconds = median_seconds(runs, ROUNDS)
    print(f"\n{'storeys':>8}{'unknowns':>10}{'us a sample':>13}{'as the power':>14}")
    before = None
    for storeys, case in cases.items():
        size, each = len(case.mean), seconds[str(storeys)] / samples[storeys]
        power = f"{math.log(each / before[1], size / before[0]):.1f}" if before else ""
        print(f"{storeys:8}{size:10}{each * 1e6:13.1f}{power:>14}")
        before = size, each


def peak_bytes(run: Callable[[], None]) -> int:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def with_length() -> None:
    samples = {minutes: round(60 * RATE_HZ * minutes) for minutes in MINUTES}
    case = Case(5, max(samples.values()), hysteretic=False)

    def track(count: int) -> None:
        tracker = Tracker(ShearBuilding([MASS] * case.storeys, case.guesses), RATE_HZ)
        for block in np.array_split(case.record[:count], count // BLOCK):
            tracker.process(block)

    track(2 * BLOCK)
    runs = {str(minutes): lambda count=count: track(count) for minutes, count in samples.items()}
    seconds = median_seconds(runs, 3)
    print(f"\n{'minutes':>8}{'us a sample':>13}{'peak kB':>10}   (the whole Tracker, five storeys)")
    for minutes, count in samples.items():
        each, peak = seconds[str(minutes)] / count, peak_bytes(runs[str(minutes)])
        print(f"{minutes:8}{each * 1e6:13.1f}{peak / 1e3:10.0f}")


if __name__ == "__main__":
    print(f"One core of: {processor()}; medians of interleaved rounds")
    with_storeys()
    with_length()

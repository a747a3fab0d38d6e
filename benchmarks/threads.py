"""Two cores against one, for the estimators that take `threads`.

As a control, two independent one-thread filters run side by side. What they achieve together is all
that the second core has to give: much less than 2 if the cores share hardware.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import duffing
import numpy as np
from harness import processor

from structwatch.filters import Channel, Filter, Mixture, Particles, ShearBuilding, simulate
from structwatch.filters.arrays import Floats

ROUNDS, RATE_HZ = 9, 100.0

Recipe = Particles | Mixture


class Case(NamedTuple):
    name: str
    recipe: Recipe
    new_filter: Callable[[Recipe], Filter]
    record: Floats


def oscillator(particles: int, samples: int) -> Case:
    return Case(
        f"pf, oscillator, {particles}",
        Particles(particles=particles),
        lambda recipe: Filter(duffing.MODEL, 1 / duffing.DT, estimator=recipe),
        duffing.simulated(samples),
    )


def building(storeys: int, recipe: Recipe, samples: int) -> Case:
    floors = [Channel(f"floor{i}", i, noise=0.05) for i in range(1, storeys + 1)]
    model = ShearBuilding(
        [1e5] * storeys, [1e8] * storeys, channels=[Channel("ground", 0), *floors]
    )
    sizes = np.diag([state.size**2 for state in model.states])
    noise = {"process_covariance": 1e-5 * sizes, "initial_covariance": 1e-4 * sizes}
    members = recipe.components if isinstance(recipe, Mixture) else recipe.particles
    return Case(
        f"{recipe.kind}, {storeys} storeys, {members}",
        recipe,
        lambda recipe: Filter(model, RATE_HZ, estimator=recipe, **noise),
        simulate(model, RATE_HZ, samples / RATE_HZ),
    )


def timed(case: Case, pool: ThreadPoolExecutor, *threads: int) -> tuple[float, Floats]:
    """The seconds in which a filter for each entry of `threads` is done, and the first's result."""
    own, *others = (case.new_filter(replace(case.recipe, threads=count)) for count in threads)
    start = time.perf_counter()
    beside = [pool.submit(other.run, case.record) for other in others]
    found = own.run(case.record)
    for each in beside:
        each.result()
    return time.perf_counter() - start, np.array([*found.mean.values(), *found.std.values()])


def compare(cases: list[Case], pool: ThreadPoolExecutor) -> None:
    """Each round goes through all cases, so that a few slow seconds spoil no case's median."""
    for case in cases:
        if not np.array_equal(timed(case, pool, 1)[1], timed(case, pool, 2)[1]):
            sys.exit(f"{case.name}: the result depends on the number of threads.")
    rounds = [
        [[timed(case, pool, *threads)[0] for threads in ((1,), (2,), (1, 1))] for case in cases]
        for _ in range(ROUNDS)
    ]
    for case, seconds in zip(cases, np.transpose(rounds, (1, 2, 0)), strict=True):
        one, two, pair = seconds / len(case.record) * 1e6
        figures = map(statistics.median, (one, two, one / two, 2 * one / pair))
        print("{:28}{:12.1f}{:12.1f}{:10.2f}{:10.2f}".format(case.name, *figures))


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(f"Two cores of: {processor()}; us a sample, median of {ROUNDS} interleaved rounds")
    print(
        f"{'Kind, model, members':28}{'1 thread':>12}{'2 threads':>12}{'gain':>10}{'control':>10}"
    )
    # A mixture's record is short, since its components merge as they converge.
    cases = [
        oscillator(200, 3000),
        oscillator(2000, 3000),
        oscillator(20_000, 400),
        building(3, Particles(particles=2000), 400),
        building(3, Particles("rbpf", particles=200), 400),
        building(3, Particles("rbpf", particles=2000), 100),
        building(3, Particles("rbpf", particles=20_000), 15),
        building(2, Mixture(components=49), 200),
        building(5, Mixture(components=49), 200),
        building(5, Mixture(components=490), 50),
        building(15, Mixture(components=49), 50),
    ]
    with ThreadPoolExecutor(1) as control:
        compare(cases, control)

"""Threads change how soon an estimator is done, and nothing else."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from stores.members import RATE, building, record, signless

from structwatch.filters import EstimatorFailed, Filter, Mixture, Particles, Tracker
from structwatch.filters.estimators import thread_pool

CASES = {
    "pf": (building, Particles(particles=301, filters=3, noise_drift=0.02)),
    "pf_ekf": (signless, Particles(particles=150, proposal="ekf")),
    "rbpf": (building, Particles("rbpf", particles=7, filters=15)),
    "storvik": (signless, Particles("storvik", particles=1100)),
    "ukf_gm": (building, Mixture(components=16)),
}


@pytest.fixture(autouse=True)
def five_cores(monkeypatch):
    """Whatever the machine has, so that helpers are also late and interrupted."""
    monkeypatch.setattr(thread_pool, "_cores", lambda: 5)
    with ThreadPoolExecutor(4) as pool:
        monkeypatch.setattr(thread_pool, "_pool", lambda: pool)
        yield


def tracked(case, *threads):
    """The checkpoint after a record, of which each number of threads takes a part."""
    (model, recipe), saved = CASES[case], None
    for count, block in zip(threads, np.array_split(record(model), len(threads)), strict=True):
        tracker = Tracker(model(), RATE, estimator=replace(recipe, threads=count), baseline_s=5)
        if saved:
            tracker.restore(saved)
        tracker.process(block)
        saved = tracker.save()
    return saved


@pytest.mark.parametrize("case", CASES)
def test_every_bit_is_the_same_for_any_threads_and_after_changing_them(case, monkeypatch):
    alone, pool = tracked(case, 1), thread_pool._pool()
    for threads in [(2,), (3,), (5, 1, 64)]:
        spy = Mock(wraps=pool)
        monkeypatch.setattr(thread_pool, "_pool", Mock(return_value=spy))
        np.testing.assert_equal(tracked(case, *threads), alone)
        assert spy.submit.called


def test_structures_in_threads_of_their_own_share_the_helpers():
    with ThreadPoolExecutor(len(CASES)) as structures:
        together = list(structures.map(lambda case: tracked(case, 4), CASES))
    np.testing.assert_equal(together, [tracked(case, 1) for case in CASES])


@pytest.mark.parametrize("case", ["pf", "ukf_gm"])
def test_nothing_waits_for_helpers_that_are_busy_elsewhere(case):
    free = threading.Event()
    for _ in range(4):
        thread_pool._pool().submit(free.wait)
    try:
        np.testing.assert_equal(tracked(case, 3), tracked(case, 1))
    finally:
        free.set()


def test_a_failure_stops_all_threads_and_leaves_the_filter_as_it_was():
    failed, spared = (Filter(signless(), 1, estimator=Particles(threads=n)) for n in (3, 1))
    with pytest.raises(EstimatorFailed, match="sample 40"):
        failed.run([[1.0]] * 40 + [[1e200]])
    np.testing.assert_equal(failed.run([[1.0]] * 9).mean, spared.run([[1.0]] * 9).mean)


def test_a_helper_works_beside_the_caller_and_its_error_reaches_the_caller():
    both = threading.Barrier(2, timeout=100)

    def work(thread):
        both.wait()
        return 1 / (1 - thread)

    with pytest.raises(ZeroDivisionError):
        thread_pool.run_in_threads(work, 2, wait=True)


FORK_AND_EXIT = """
import atexit, os, threading
from stores.members import RATE, building, record
from structwatch.filters import Particles, Tracker
from structwatch.filters.estimators import thread_pool

def estimate():
    tracker = Tracker(building(), RATE, estimator=Particles(threads=2))
    tracker.process(record(building))
    return tracker.status().parameters

thread_pool._cores = lambda: 2
first = estimate()
if not os.fork():
    both = threading.Barrier(2, timeout=100)
    thread_pool.run_in_threads(lambda thread: both.wait(), 2, wait=True)
    print("child", estimate() == first, flush=True)
    os._exit(0)
os.wait()
atexit.register(lambda: print("exit", estimate() == first))
"""


def test_a_forked_child_has_helpers_and_an_exiting_interpreter_does_without():
    command, tests = [sys.executable, "-c", FORK_AND_EXIT], Path(__file__).parents[1]
    ended = subprocess.run(command, cwd=tests, capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stdout) == (0, "child True\nexit True\n"), ended.stderr


@pytest.mark.parametrize("recipe", [Particles, Mixture])
@pytest.mark.parametrize("threads", [0, -1, 1.5, None])
def test_threads_must_be_a_count(recipe, threads):
    with pytest.raises(ValueError, match="threads must be a whole number"):
        recipe(threads=threads)


def test_the_ensemble_mixture_refuses_threads():
    with pytest.raises(ValueError, match="not an option of engm"):
        Mixture("engm", threads=2)

"""The estimators' worker threads. The process shares one for each core but the caller's."""

import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from numbers import Integral

from structwatch.filters.models import callback_kernels
from structwatch.filters.models.contract import Model


def check_threads(threads: int) -> None:
    if not isinstance(threads, Integral) or threads < 1:
        raise ValueError("threads must be a whole number, at least 1")


def usable_threads(wanted: int, model: Model) -> int:
    """Limit threads to the cores, or to 1 for Python callbacks, which need not be thread-safe."""
    return 1 if model.propagate is callback_kernels.propagate else min(wanted, _cores())


def run_in_threads(work: Callable[[int], object], thread_count: int, *, wait: bool) -> None:
    """Call `work(0)` here, and `work(1)` and so on in any pool threads that come free meanwhile.

    Only the first call is sure to run, so each must go on until no work is left. Without `wait`,
    none may return until all of the work is also finished.
    """
    futures: list[Future[object]] = []
    try:
        # Once the interpreter is exiting, or can start no more threads, the caller works alone.
        with contextlib.suppress(RuntimeError):
            futures.extend(_pool().submit(work, thread) for thread in range(1, thread_count))
        work(0)
    except BaseException:
        wait = True
        raise
    finally:
        for future in [future for future in futures if not future.cancel()]:
            if wait:
                future.result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, _cores() - 1), thread_name_prefix="estimator-helper")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)

"""Short jobs of many structures, taken in turn on one thread so that none fights for the GIL.

A monitor lets go of the GIL in each filter's kernel. Whenever another thread is waiting, that costs
two wake-ups, which eat up most of what the thread could do in the time. So the event loop stands
still for a slice of jobs, and then takes in one go all that came meanwhile.
"""

import asyncio
import heapq
import os
import sys
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, TypeVar

SLICE_S = 0.01
# Then the job in hand is left to finish by itself, and the rest go on without it.
_LONGEST_STANDSTILL_S = 2 * SLICE_S
# Passes of the event loop between slices: enough for stored packets to be acknowledged and queued.
_PASSES = 6
# How long a patient job lets later ones go first.
PATIENCE_S = 0.25
# Waiting jobs: about half a slice of them.
CROWD = 4
_NICENESS_APART = 10

Result = TypeVar("Result")
_Job = tuple[float, int, Callable[[], Any], asyncio.Future[Any]]


class Scheduler:
    """For use on the event loop. `threads` must have room for every job that may overrun."""

    def __init__(self, threads: Executor) -> None:
        self.threads = threads
        self._waiting: list[_Job] = []
        self._answers: deque[Callable[[], None]] = deque()
        self._numbers = count()
        self._is_serving = False

    @property
    def is_crowded(self) -> bool:
        return len(self._waiting) >= CROWD

    def take(self, work: Callable[[], Result], *, patient: bool = False) -> asyncio.Future[Result]:
        """Run `work` off the loop, after the jobs that came before it."""
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        due_at = time.monotonic() + (PATIENCE_S if patient else 0.0)
        heapq.heappush(self._waiting, (due_at, next(self._numbers), work, future))
        if not self._is_serving:
            self._is_serving = True
            self._serve_after(passes=2)
        return future

    def _serve_after(self, passes: int) -> None:
        if passes:
            asyncio.get_running_loop().call_soon(self._serve_after, passes - 1)
        elif all(future.cancelled() for *_, future in self._waiting.copy()):
            self._waiting.clear()
            self._is_serving = False
        else:
            self._serve()
            self._serve_after(_PASSES)

    def _serve(self) -> None:
        running = self.threads.submit(self._work_until, time.monotonic() + SLICE_S)
        try:
            running.result(_LONGEST_STANDSTILL_S)
        except TimeoutError:
            asyncio.wrap_future(running).add_done_callback(lambda _: self._answer())
        self._answer()

    def _work_until(self, deadline: float) -> None:
        # A slice that was left behind may still reach for a job, which `heappop` does atomically.
        with suppress(IndexError):
            while True:
                *_, work, future = heapq.heappop(self._waiting)
                try:
                    self._answers.append(partial(_settle, future, future.set_result, work()))
                except BaseException as error:
                    self._answers.append(partial(_settle, future, future.set_exception, error))
                if time.monotonic() >= deadline:
                    return

    def _answer(self) -> None:
        while self._answers:
            self._answers.popleft()()


def _settle(future: asyncio.Future[Any], settle: Callable[[Any], None], outcome: object) -> None:
    if not future.cancelled():
        settle(outcome)


def run_apart(work: Callable[[], Result]) -> asyncio.Future[Result]:
    """On a thread that gives way to all others. It is not reused, since that cannot be undone."""
    thread = ThreadPoolExecutor(1, thread_name_prefix="heavy", initializer=_give_way)
    future = asyncio.wrap_future(thread.submit(work))
    thread.shutdown(wait=False)
    return future


def _give_way() -> None:
    # Elsewhere this would slow the whole process.
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS_APART)


class Pace:
    """What one structure's entries cost, and so how many make a turn and where they are run."""

    _TURN_S, _HEAVY_TURN_S = 0.8 * SLICE_S, 0.25
    # An entry that takes longer is nearly all compiled code, which does better on a core to itself.
    _HEAVY_ENTRY_S = 0.4 * SLICE_S
    _FIRST_BYTES = 8 << 10

    def __init__(self) -> None:
        self.turn_bytes = self._FIRST_BYTES
        self._entry_costs_s = deque([0.0], maxlen=4)

    @property
    def is_heavy(self) -> bool:
        """Turn after turn, which one diagnosis is not."""
        return min(self._entry_costs_s) > self._HEAVY_ENTRY_S

    def note(self, entries: int, size: int, processor_s: float) -> None:
        if entries:
            self._entry_costs_s.append(processor_s / entries)
            turn_s = self._HEAVY_TURN_S if self.is_heavy else self._TURN_S
            fitting = size * turn_s / max(processor_s, 1e-6)
            # Entries that were merely held or dropped must not earn a long turn.
            self.turn_bytes = max(1, min(round(fitting), 2 * max(self.turn_bytes, size)))

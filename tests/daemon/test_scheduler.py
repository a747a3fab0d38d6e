import asyncio
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from structwatch.daemon.service import scheduler
from structwatch.daemon.service.scheduler import BatchSizer, Scheduler, run_on_own_thread


def run(scenario):
    async def bounded():
        with ThreadPoolExecutor(64) as threads:
            async with asyncio.timeout(60):
                return await scenario(Scheduler(threads))

    return asyncio.run(bounded())


def test_jobs_that_block_fail_or_are_cancelled_do_not_stop_those_behind_them():
    gate = threading.Event()

    async def scenario(queue):
        try:
            blocked = [queue.submit(gate.wait) for _ in range(5)]
            failing = queue.submit(lambda: 1 / 0)
            queue.submit(list).cancel()
            assert await queue.submit(threading.current_thread) is not threading.current_thread()
            assert not any(each.done() for each in blocked)
        finally:
            gate.set()
        assert await asyncio.gather(*blocked) == [True] * 5
        with pytest.raises(ZeroDivisionError):
            await failing

    run(scenario)


def test_a_job_is_answered_though_the_next_in_its_slice_blocks():
    gate = threading.Event()

    async def scenario(queue):
        first, blocked = queue.submit(lambda: "first"), queue.submit(gate.wait)
        try:
            assert await first == "first"
        finally:
            gate.set()
        await blocked

    run(scenario)


@pytest.mark.parametrize(("delay_s", "expected"), [(1e6, "acb"), (0.0, "abc")])
def test_a_low_priority_job_gives_way_but_only_for_its_delay(monkeypatch, delay_s, expected):
    monkeypatch.setattr(scheduler, "LOW_PRIORITY_DELAY_S", delay_s)
    monkeypatch.setattr(scheduler, "_LONGEST_BLOCK_S", 60)
    order = []

    async def scenario(queue):
        jobs = [
            queue.submit(lambda n=name: order.append(n), low_priority=name == "b") for name in "abc"
        ]
        await asyncio.gather(*jobs)

    run(scenario)
    assert "".join(order) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a priority for each thread")
def test_work_on_its_own_thread_gives_way_and_leaves_the_others_as_they_were():
    async def scenario(queue):
        return await run_on_own_thread(lambda: os.nice(0)), await queue.submit(lambda: os.nice(0))

    usual = os.nice(0)
    assert run(scenario) == (min(usual + 10, 19), usual)
    assert os.nice(0) == usual


def test_a_batch_grows_until_it_fits_a_slice_and_shrinks_at_once():
    sizer, sizes = BatchSizer(), []
    for seconds_a_byte in [1e-7] * 8 + [1e-5]:
        sizer.note(100, sizer.batch_bytes, seconds_a_byte * sizer.batch_bytes)
        sizes.append(sizer.batch_bytes)
    assert (sizes[0], sizes[-2], sizes[-1]) == (16384, 80_000, 800)


def test_only_lasting_cost_makes_a_structure_heavy():
    sizer, verdicts = BatchSizer(), []
    for seconds in 0.001, 2.0, 0.001, 0.05, 0.05, 0.05, 0.05, 0.001:
        sizer.note(1, 1000, seconds)
        verdicts.append(sizer.is_heavy)
    assert verdicts == [False] * 6 + [True, False]

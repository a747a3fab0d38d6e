"""Rounds of tasks, shared among the threads that are inside one kernel.

No thread has to take part. Each takes its own share of the tasks and then whatever the others have
left, so one that is late or never starts delays nothing. The thread that finishes a round's last
task does the serial work between rounds, and opens the next.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from structwatch.filters.arrays import Ints
from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.simd import aligned_zeros

# Each counter has a cache line of its own: the present round, the tasks finished, and then the
# tasks taken from each thread's share.
_ROUND, _FINISHED, _TAKEN = range(3)
_LINE = 8
_CLOSED = -1
# A waiting thread spins for a few microseconds and then yields, since the thread that it waits for
# may need this core.
_SPINS_BEFORE_YIELD = 10_000
_YIELD = "structwatch_yield"

if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(_YIELD, ctypes.cast(_system_yield, ctypes.c_void_p).value)


def new_counters(thread_count: int) -> Ints:
    """Return counters with round 1 open. Never reuse them: a late thread may still read them."""
    counters = aligned_zeros(_TAKEN + thread_count, _LINE).view(np.int64)
    counters[_ROUND, 0] = 1
    return counters


def _atomic(build: Any) -> Any:
    """An intrinsic `(counters, row, value)`, from `build(builder, address, value)`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counters = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.gep(counters.data, [builder.mul(arguments[1], arguments[1].type(_LINE))])
        return build(builder, address, arguments[2])

    def typer(_typing: Any, counters: Any, row: Any, value: Any) -> Any:
        return types.int64(counters, types.int64, types.int64), lower

    return intrinsic(typer)


def _compare_and_step(builder: Any, address: Any, seen: Any) -> Any:
    outcome = builder.cmpxchg(address, seen, builder.add(seen, seen.type(1)), "acq_rel", "acquire")
    return builder.extract_value(outcome, 0)


def _call_yield(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
    kind = ir.FunctionType(ir.IntType(32), [])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, _YIELD), [])  # type: ignore[no-untyped-call]


# Each returns what was there before.
_read = _atomic(lambda builder, address, _: builder.load_atomic(address, "acquire", 8))
_add = _atomic(lambda builder, address, value: builder.atomic_rmw("add", address, value, "acq_rel"))
_step_from = _atomic(_compare_and_step)
_yield_core: Any = intrinsic(lambda _typing: (types.int32(), _call_yield))


@inline
def is_alone(counters: Ints) -> bool:
    return len(counters) == _TAKEN + 1


@inline
def next_round(counters: Ints, last: int) -> int:
    """Wait for a round after `last`. Returns a negative number once the work is over."""
    spins = 0
    while _read(counters, _ROUND, 0) == last:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            _yield_core()
    return int(_read(counters, _ROUND, 0))


@inline
def take(counters: Ints, thread: int, current: int, tasks: int) -> int:
    """Claim a free task of this round, or return -1. Every round has the same number of `tasks`."""
    thread_count = len(counters) - _TAKEN
    for step in range(thread_count):
        owner = (thread + step) % thread_count
        first, stop = owner * tasks // thread_count, (owner + 1) * tasks // thread_count
        # The counts run on through the rounds, so nothing can be taken for a round that is over.
        limit = current * (stop - first)
        while True:
            taken = _read(counters, _TAKEN + owner, 0)
            if taken >= limit:
                break
            if _step_from(counters, _TAKEN + owner, taken) == taken:
                return int(stop - (limit - taken))
    return -1


@inline
def ends_round(counters: Ints, done: int, current: int, tasks: int) -> bool:
    """Report tasks as done. True for one thread, which must then call `end_round`."""
    return done > 0 and _add(counters, _FINISHED, done) + done == current * tasks


@inline
def end_round(counters: Ints, current: int, another: bool) -> None:
    _add(counters, _ROUND, 1 if another else _CLOSED - current)

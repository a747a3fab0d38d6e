"""Rounds of tasks, shared among the threads that are inside one kernel.

No thread is counted on. Each takes the tasks of its own seat and then whatever the others have
left, so one that is late or never comes holds up nothing. Whoever finishes a round's last task does
what lies between rounds, and opens the next.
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

# A board's rows are a cache line each: the news, the tasks finished, and those taken at each seat.
_NEWS, _FINISHED, _SEATS = range(3)
_LINE = 8
_CLOSED = -1
# A few microseconds. After that the thread that is waited for may be in need of this core.
_PATIENT_LOOKS = 10_000
_YIELD = "structwatch_yield"

if sys.platform == "win32":
    _system_yield = ctypes.windll.kernel32.SwitchToThread
else:
    _system_yield = ctypes.CDLL(None).sched_yield
binding.add_symbol(_YIELD, ctypes.cast(_system_yield, ctypes.c_void_p).value)


def new_board(seats: int) -> Ints:
    """With round 1 open. Never reuse one: a thread may still come to read that it is closed."""
    board = aligned_zeros(_SEATS + seats, _LINE).view(np.int64)
    board[_NEWS, 0] = 1
    return board


def _atomic(build: Any) -> Any:
    """An intrinsic `(board, row, value)`, from `build(builder, address, value)`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        board = context.make_array(signature.args[0])(context, builder, arguments[0])
        address = builder.gep(board.data, [builder.mul(arguments[1], arguments[1].type(_LINE))])
        return build(builder, address, arguments[2])

    def typer(_typing: Any, board: Any, row: Any, value: Any) -> Any:
        return types.int64(board, types.int64, types.int64), lower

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
def is_alone(board: Ints) -> bool:
    return len(board) == _SEATS + 1


@inline
def next_round(board: Ints, last: int) -> int:
    """Wait for a round after `last`. Negative once the board is closed."""
    looks = 0
    while _read(board, _NEWS, 0) == last:
        looks += 1
        if looks > _PATIENT_LOOKS:
            _yield_core()
    return int(_read(board, _NEWS, 0))


@inline
def take(board: Ints, seat: int, current: int, tasks: int) -> int:
    """A task of this round that nobody has taken, or -1. Every round has as many `tasks`."""
    seats = len(board) - _SEATS
    for step in range(seats):
        owner = (seat + step) % seats
        first, stop = owner * tasks // seats, (owner + 1) * tasks // seats
        # The counts run on through the rounds, so nothing can be taken for a round that is over.
        limit = current * (stop - first)
        while True:
            taken = _read(board, _SEATS + owner, 0)
            if taken >= limit:
                break
            if _step_from(board, _SEATS + owner, taken) == taken:
                return int(stop - (limit - taken))
    return -1


@inline
def ends_round(board: Ints, done: int, current: int, tasks: int) -> bool:
    """Report tasks as done. True for one thread, which must then call `end_round`."""
    return done > 0 and _add(board, _FINISHED, done) + done == current * tasks


@inline
def end_round(board: Ints, current: int, another: bool) -> None:
    _add(board, _NEWS, 1 if another else _CLOSED - current)

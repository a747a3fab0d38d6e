"""Loops that the compiler does not unroll.

For some processors LLVM copies the body of every loop up to sixteen times. A block of particles is
only a few lanes wide, so that gains nothing, and it doubles the time to compile a particle filter.
Both functions here have the whole of their caller compiled for size, which also keeps LLVM from
vectorising any plain loop in it.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from structwatch.filters.lowlevel.simd import LANES

_RANGE = types.range_state64_type


def _lower_keep_rolled(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


def _lower_by_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _lower_keep_rolled(context, builder, signature, arguments)
    make_range = context.get_function(range, _RANGE(types.int64, types.int64, types.int64))
    return make_range(builder, (*arguments, context.get_constant(types.int64, LANES)))


keep_rolled: Any = intrinsic(lambda _typing: (types.void(), _lower_keep_rolled))
"""`keep_rolled()`, for a function whose loops are in those that it inlines."""
by_lanes: Any = intrinsic(
    lambda _typing, start, stop: (_RANGE(types.int64, types.int64), _lower_by_lanes)
)
"""`by_lanes(start, stop)` is `range(start, stop, LANES)`."""

"""Random numbers for kernels. The whole state is one integer, which a checkpoint can keep.

The bits are SplitMix64's (Steele, Lea and Flood 2014): a counter, scrambled. Normal numbers come
from the ziggurat (Marsaglia and Tsang 2000), which mostly needs one draw and one product. Such
numbers are made eight at a time, in LLVM's portable vectors, which leaves the stream unchanged.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline, kernel

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_PER_STRIDE = np.uint64(pow(int(_STRIDE), -1, 2**64))
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LAYERS, _TAIL, _LAYER_AREA = 256, 3.6541528853610088, 0.00492867323399
_AT_ONCE = 8
ENDLESS: Any = np.int64(2**62)
"""A limit on the counter's steps that is never reached."""


def _layer_edges() -> Floats:
    """Half-widths of the layers of equal area under exp(-x**2 / 2), from the base upwards."""
    edges = [_LAYER_AREA * math.exp(_TAIL**2 / 2), _TAIL]
    while len(edges) < _LAYERS:
        top = math.exp(-(edges[-1] ** 2) / 2) + _LAYER_AREA / edges[-1]
        edges.append(math.sqrt(-2 * math.log(top)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


def random_state(seed: int) -> Ints:
    """Neighbouring seeds give unrelated streams."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)


@inline
def skipped(counter: int, steps: int) -> np.int64:
    """Return the generator's counter as it will be after `steps` draws."""
    return np.int64(np.uint64(counter) + np.uint64(steps) * _STRIDE)


@inline
def steps_between(earlier: int, later: int) -> int:
    return int(np.int64((np.uint64(later) - np.uint64(earlier)) * _PER_STRIDE))


@inline
def _bits(counter: int) -> np.int64:
    z = np.uint64(counter)
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MIX
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MIX
    return np.int64(z ^ (z >> np.uint64(31)))


@inline
def uniform_at(counter: Any) -> float:
    """The number whose draw leaves the state at `counter`."""
    return float(_bits(counter) >> 12) * 2.0**-52 + (0.5 + 2.0**-53)


@inline
def uniform(state: Ints) -> float:
    """Draw a uniform number, strictly between 0 and 1."""
    state[0] = skipped(state[0], 1)
    return uniform_at(state[0])


@inline
def normal(state: Ints) -> float:
    while True:
        state[0] = skipped(state[0], 1)
        bits = _bits(state[0])
        layer = bits & (_LAYERS - 1)
        x: float = float(bits >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                beyond = -math.log(uniform(state)) / _TAIL
                if -2.0 * math.log(uniform(state)) > beyond * beyond:
                    return math.copysign(_TAIL + beyond, x)
        height = _HEIGHTS[layer] + uniform(state) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x


def _lower_first_tries(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter, _, _, place = arguments
    edges, out = (
        context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)
    )
    whole, index = ir.IntType(64), ir.IntType(32)
    bits, floats = ir.VectorType(whole, _AT_ONCE), ir.VectorType(ir.DoubleType(), _AT_ONCE)

    z = builder.insert_element(bits(None), counter, index(0))
    z = builder.shuffle_vector(z, z, ir.VectorType(index, _AT_ONCE)(None))
    z = builder.add(z, bits([(lane + 1) * int(_STRIDE) % 2**64 for lane in range(_AT_ONCE)]))
    for shift, mix in ((30, _FIRST_MIX), (27, _SECOND_MIX)):
        z = builder.mul(builder.xor(z, builder.lshr(z, bits(shift))), bits(int(mix)))
    z = builder.xor(z, builder.lshr(z, bits(31)))

    # A layer is the lowest byte of its draw. One load fetches both of its edges.
    layers = builder.bitcast(builder.trunc(z, ir.VectorType(ir.IntType(8), _AT_ONCE)), whole)
    pair, parts = ir.VectorType(ir.DoubleType(), 2), []
    for lane in range(_AT_ONCE):
        layer = builder.and_(builder.lshr(layers, whole(8 * lane)), whole(_LAYERS - 1))
        address = builder.bitcast(builder.gep(edges, [layer]), pair.as_pointer())
        parts.append(builder.load(address, align=8))

    def pick(a: Any, b: Any, places: range) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(index, len(places))(list(places)))

    while len(parts) > 2:
        joined = range(2 * parts[0].type.count)
        parts = [pick(a, b, joined) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    outer, inner = (pick(parts[0], parts[1], range(side, 2 * _AT_ONCE, 2)) for side in range(2))
    unit = builder.fmul(builder.sitofp(builder.ashr(z, bits(11)), floats), floats(2.0**-52))
    x = builder.fmul(unit, outer)
    builder.store(x, builder.bitcast(builder.gep(out, [place]), floats.as_pointer()), align=8)

    size = builder.bitcast(builder.and_(builder.bitcast(x, bits), bits(2**63 - 1)), floats)
    failed = builder.bitcast(builder.fcmp_ordered(">=", size, inner), ir.IntType(_AT_ONCE))
    return builder.zext(builder.cttz(failed, ir.IntType(1)(0)), whole)


def _type_first_tries(_typing: Any, counter: Any, edges: Any, out: Any, place: Any) -> Any:
    signature = types.int64(types.int64, edges, out, types.int64)
    return (signature, _lower_first_tries) if out == types.float64[::1] else None


_first_tries: Any = intrinsic(_type_first_tries)
"""`_first_tries(counter, edges, out, place)` writes `normal`'s first try for each of the next eight
draws. Returns how many hold before the first that does not."""


@kernel
def fill_normal_within(state: Ints, out: Floats, steps: int) -> int:
    """Stop when `out` is full, or the counter has taken `steps`. Returns the numbers drawn."""
    origin, count, used = state[0], 0, 0
    while count < out.size and used < steps:
        if min(out.size - count, steps - used) >= _AT_ONCE:
            good = _first_tries(skipped(origin, used), _EDGES, out, count)
            if good == _AT_ONCE:  # by a constant, so that the next eight need not wait for these
                count, used = count + _AT_ONCE, used + _AT_ONCE
                continue
            count, used = count + good, used + good
        state[0] = skipped(origin, used)
        out[count] = normal(state)
        count, used = count + 1, steps_between(origin, state[0])
    state[0] = skipped(origin, used)
    return count


@kernel
def fill_normal(state: Ints, out: Floats) -> None:
    """Fill `out`, which must be contiguous and have one axis, with standard normal numbers."""
    fill_normal_within(state, out, ENDLESS)

"""Random numbers for kernels. The whole state is one integer, which a checkpoint can keep.

The bits are SplitMix64's (Steele, Lea and Flood 2014): a counter, scrambled. Normal numbers come
from the ziggurat (Marsaglia and Tsang 2000), which mostly needs one draw and one product.
"""

import math

import numpy as np

from structwatch.filters.arrays import Floats, Ints
from structwatch.filters.jit import inline, kernel

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LAYERS, _TAIL, _LAYER_AREA = 256, 3.6541528853610088, 0.00492867323399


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
def _bits(state: Ints) -> np.int64:
    z = np.uint64(state[0]) + _STRIDE
    state[0] = np.int64(z)
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MIX
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MIX
    return np.int64(z ^ (z >> np.uint64(31)))


@inline
def uniform(state: Ints) -> float:
    """Between 0 and 1, and never either."""
    return float(_bits(state) >> 12) * 2.0**-52 + (0.5 + 2.0**-53)


@inline
def normal(state: Ints) -> float:
    while True:
        bits = _bits(state)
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


@kernel
def fill_uniform(state: Ints, out: Floats) -> None:
    """`out` has one axis."""
    for i in range(out.size):
        out[i] = uniform(state)


@kernel
def fill_normal(state: Ints, out: Floats) -> None:
    """`out` has one axis."""
    for i in range(out.size):
        out[i] = normal(state)

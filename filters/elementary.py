"""`exp` and `log` in plain arithmetic, which vectorises where a call into libm cannot.

Both are within a few units in the last place of libm's.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from structwatch.filters.jit import inline

_LN2 = math.log(2.0)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Taylor coefficients, highest power first: exp(r) for |r| < ln(2) / 2, and 2 atanh(s) / s in s**2.
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))
_LOG_SERIES = tuple(2.0 / power for power in range(21, 0, -2))


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


_bits_of: Any = intrinsic(lambda _context, _value: (types.int64(types.float64), _reinterpret))
_float_of: Any = intrinsic(lambda _context, _bits: (types.float64(types.int64), _reinterpret))


@inline
def exp(x: float) -> float:
    """Saturates beyond |x| = 700; NaN stays NaN."""
    x = 700.0 if x > 700.0 else x
    x = -700.0 if x < -700.0 else x
    octaves = math.floor(x * (1.0 / _LN2) + 0.5) if x == x else 0
    remainder = x - octaves * _LN2
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * remainder + coefficient
    power_of_two: float = _float_of((octaves + _EXPONENT_BIAS) << _MANTISSA_BITS)
    return total * power_of_two


@inline
def log(x: float) -> float:
    """For finite x >= 0. Zero gives about -709, so that `exp(n * log(0))` is as good as zero."""
    bits = _bits_of(x)
    octaves: int = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa: float = _float_of(bits - (octaves << _MANTISSA_BITS))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    total = 0.0
    for coefficient in _LOG_SERIES:
        total = total * (s * s) + coefficient
    return octaves * _LN2 + s * total

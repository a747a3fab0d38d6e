"""`exp` and `log` of lanes, which libm would take one number at a time.

Both are within a few units in the last place of libm's.
"""

import math

from structwatch.filters.jit import inline
from structwatch.filters.lowlevel.simd import Lanes, at_least, at_most, octaves_in, times_two_to

LOG_TWO_PI = math.log(2 * math.pi)
_LN2 = math.log(2.0)
_ROUNDER = 1.5 * 2.0**52  # adding it and taking it away rounds to a whole number
# Taylor coefficients, highest power first: exp(r) for |r| < ln(2) / 2, and 2 atanh(s) / s in s**2.
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(13, -1, -1))
_LOG_SERIES = tuple(2.0 / power for power in range(19, 0, -2))


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule on the odd and the even powers side by side, which halves the latency."""
    square = x * x
    total = coefficients[0] * x + coefficients[1]
    for i in range(2, len(coefficients), 2):
        total = total * square + (coefficients[i] * x + coefficients[i + 1])
    return total


@inline
def exp(x: Lanes) -> Lanes:
    """Saturates beyond |x| = 700; NaN stays NaN."""
    x = at_least(at_most(x, 700.0), -700.0)
    octaves = (x * (1.0 / _LN2) + _ROUNDER) - _ROUNDER
    return times_two_to(_polynomial(_EXP_SERIES, x - octaves * _LN2), octaves)


@inline
def log(x: Lanes) -> Lanes:
    """For 0 <= x < 1e307. Zero gives about -700, so that `exp(n * log(0))` is as good as zero."""
    x = at_least(x, 1e-305)
    octaves = octaves_in(x)
    mantissa = times_two_to(x, 0.0 - octaves)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return octaves * _LN2 + s * _polynomial(_LOG_SERIES, s * s)

"""From uniform numbers to other distributions, with the same bits on every processor.

The system's exp and log differ in the last bit between machines, so these use only operations
that IEEE 754 defines exactly. They are accurate to a few units in the last place.
"""

import math

import numpy as np

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.philox import uniform_pair

# ln 2 in two parts; the first has few enough bits that its multiples are exact.
_LN2_HIGH = 744261117 / 2**30
_LN2_LOW = 8.893134238886677e-10
_REJECTED = -1.0
_FRACTION_BITS = 52
_BIAS = 1023  # of a double's exponent
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))


@inline
def _two_to(exponent: int) -> float:
    """Returns 2^exponent, for an exponent from -1022 to 1023."""
    return float(np.int64((exponent + _BIAS) << _FRACTION_BITS).view(np.float64))


@inline
def _ldexp(x: float, exponent: int) -> float:
    """Returns x 2^exponent for x near 1. `math.ldexp` would keep loops from vectorizing."""
    bounded = min(max(exponent, -2000), 2000)
    half = bounded >> 1
    return x * _two_to(half) * _two_to(bounded - half)  # only the last product can round


@inline
def _frexp(x: float) -> tuple[float, int]:
    """Returns what `math.frexp` does for a finite x above 0, but lets loops vectorize."""
    lift = 64 if x < 2.0**-1022 else 0  # a subnormal number's bits do not show its exponent
    bits = np.float64(x * _two_to(lift)).view(np.int64)
    exponent = (bits >> _FRACTION_BITS) - (_BIAS - 1)
    fraction = np.int64(bits - (exponent << _FRACTION_BITS)).view(np.float64)
    return float(fraction), int(exponent - lift)


@inline
def exp(x: float) -> float:
    """Returns e^x = 2^k e^r, with r = x - k ln 2 small enough for a Taylor series."""
    doublings = math.floor(x / _LN2_HIGH + 0.5)
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return _ldexp(total, doublings)


@inline
def log(x: float) -> float:
    """Returns ln x = 2 atanh((x - 1) / (x + 1)), after scaling x to near 1."""
    fraction, exponent = _frexp(x)
    if fraction < 0.7071:
        fraction *= 2
        exponent -= 1
    z = (fraction - 1) / (fraction + 1)
    total = 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (z * z) + coefficient
    return exponent * _LN2_HIGH + (2 * z * total + exponent * _LN2_LOW)


@kernel
def power(bases: Floats, exponents: Floats) -> Floats:
    """Returns bases ** exponents, for two arrays of the same two dimensions."""
    flat_bases = bases.ravel()
    flat_exponents = exponents.ravel()
    out = np.empty(bases.size)
    for i in range(len(out)):
        out[i] = exp(log(flat_bases[i]) * flat_exponents[i])
    return out.reshape(bases.shape)


@kernel
def logarithms(values: Floats) -> Floats:
    """Returns the natural logarithms of an array of two dimensions."""
    out = np.empty(values.shape)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = log(values[i, j])
    return out


@kernel
def lognormals(
    key: np.uint64, indices: Ints, stream: int, count: int, mu: float, sigma: float
) -> Floats:
    """Returns (instances, count) lognormal variates, by Marsaglia's polar method."""
    out = np.empty((len(indices), count))
    for i in range(len(indices)):
        for slot in range(count):
            for attempt in range(2**32):
                u, v = uniform_pair(key, indices[i], stream, slot, attempt)
                x, y = 2 * u - 1, 2 * v - 1
                square = x * x + y * y
                if square < 1:
                    out[i, slot] = exp(mu + sigma * x * math.sqrt(-2 * log(square) / square))
                    break
    return out


@kernel
def betas(key: np.uint64, indices: Ints, stream: int, count: int, a: float, b: float) -> Floats:
    """Returns (instances, count) beta variates, by Cheng's rejection from a log-logistic.

    All the variates that are still wanted make their next attempt together, so that it vectorizes.
    """
    spread = 1 / min(a, b) if min(a, b) <= 1 else math.sqrt((a + b - 2) / (2 * a * b - a - b))
    out = np.empty(len(indices) * count)
    wanted = np.arange(len(out))  # the first `left` are places in `out`
    left = len(out)
    us = np.empty(left)
    accepts = np.empty(left)
    candidates = np.empty(left)
    attempt = 0
    while left:
        for j in range(left):
            i, slot = divmod(wanted[j], count)
            us[j], accepts[j] = uniform_pair(key, indices[i], stream, slot, attempt)
        for j in range(left):
            candidates[j] = _beta_candidate(us[j], accepts[j], a, b, spread)
        rejected = 0
        for j in range(left):
            out[wanted[j]] = candidates[j]
            wanted[rejected] = wanted[j]
            rejected += 1 if candidates[j] == _REJECTED else 0
        left = rejected
        attempt += 1
    return out.reshape(len(indices), count)


@inline
def _beta_candidate(u: float, accept: float, a: float, b: float, spread: float) -> float:
    """Turns two uniform numbers into a beta variate, or into `_REJECTED`."""
    v = spread * log(u / (1 - u))
    # Beyond exp(600) the variate is 1 anyway; only the logarithm must go on rising.
    w = a * exp(min(v, 600.0))
    fall = log((a + b) / (b + w)) - max(v - 600.0, 0.0)
    is_accepted = (a + b) * fall + (a + 1 / spread) * v >= log(4 * u * u * accept)
    return w / (b + w) if is_accepted else _REJECTED

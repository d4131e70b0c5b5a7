"""From uniform numbers to other distributions, with the same bits on every processor.

The system's exp and log differ in the last bit between machines, so these use only operations
that IEEE 754 defines exactly. They are accurate to a few units in the last place.
"""

import math

import numpy as np

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.jit import inline, kernel
from ssclass.workers.kernels.philox import uniform_pair

# ln 2 in two parts; the first has few enough bits that its multiples are exact.
_LN2_HIGH = 744261117 / 2**30
_LN2_LOW = 8.893134238886677e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))


@inline
def exp(x: float) -> float:
    """Returns e^x = 2^k e^r, with r = x - k ln 2 small enough for a Taylor series."""
    doublings = math.floor(x / _LN2_HIGH + 0.5)
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    total = 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return math.ldexp(total, doublings)


@inline
def log(x: float) -> float:
    """Returns ln x = 2 atanh((x - 1) / (x + 1)), after scaling x to near 1."""
    fraction, exponent = math.frexp(x)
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
    out = np.empty(bases.shape)
    for i in range(bases.shape[0]):
        for j in range(bases.shape[1]):
            out[i, j] = exp(log(bases[i, j]) * exponents[i, j])
    return out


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
    """Returns (instances, count) beta variates, by Cheng's rejection from a log-logistic."""
    out = np.empty((len(indices), count))
    spread = 1 / min(a, b) if min(a, b) <= 1 else math.sqrt((a + b - 2) / (2 * a * b - a - b))
    for i in range(len(indices)):
        for slot in range(count):
            for attempt in range(2**32):
                u, accept = uniform_pair(key, indices[i], stream, slot, attempt)
                v = spread * log(u / (1 - u))
                # Beyond exp(600) the variate is 1 anyway; only the logarithm must go on rising.
                w = a * exp(min(v, 600.0))
                fall = log((a + b) / (b + w)) - max(v - 600.0, 0.0)
                if (a + b) * fall + (a + 1 / spread) * v >= log(4 * u * u * accept):
                    out[i, slot] = w / (b + w)
                    break
    return out

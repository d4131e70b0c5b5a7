"""Random numbers by address. `ssclass.workers.streams` lays the addresses out."""

import numpy as np

from ssclass.workers.batch import Floats, Ints
from ssclass.workers.kernels.basics.jit import inline, kernel
from ssclass.workers.kernels.basics.lanes import Lanes

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


@inline
def philox(key: np.uint64, x0: Lanes, x1: Lanes, x2: Lanes, x3: Lanes) -> tuple[Lanes, Lanes]:
    """Returns the four words of Philox4x32-10, joined in pairs. Takes uint64 scalars or lanes.

    The upper halves of the working words hold leftovers, which are masked where they matter.
    """
    k0, k1 = key, key >> _HALF
    for _ in range(10):
        first = (x0 & _LOW) * np.uint64(0xD2511F53)
        second = (x2 & _LOW) * np.uint64(0xCD9E8D57)
        x0, x1, x2, x3 = (second >> _HALF) ^ x1 ^ k0, second, (first >> _HALF) ^ x3 ^ k1, first
        k0, k1 = k0 + np.uint64(0x9E3779B9), k1 + np.uint64(0xBB67AE85)
    return (x0 & _LOW) | (x1 << _HALF), (x2 & _LOW) | (x3 << _HALF)


@inline
def random_words(
    key: np.uint64, index: int, stream: int, slot: Lanes, draw: int
) -> tuple[Lanes, Lanes]:
    """Returns the 128 bits at an address, in as many lanes as `slot` has."""
    zero = slot ^ slot
    x2 = np.uint64(index)
    x3 = np.uint64(stream << 24 | index >> 32)
    return philox(key, slot, zero | np.uint64(draw), zero | x2, zero | x3)


@inline
def uniform_pair(
    key: np.uint64, index: int, stream: int, slot: int, draw: int
) -> tuple[float, float]:
    """Returns two independent numbers, uniform on the 2^52 midpoints strictly between 0 and 1."""
    a, b = random_words(key, index, stream, np.uint64(slot), draw)
    twelve = np.uint64(12)
    return (float(a >> twelve) + 0.5) * 2.0**-52, (float(b >> twelve) + 0.5) * 2.0**-52


@kernel
def uniforms(key: np.uint64, indices: Ints, stream: int, count: int) -> Floats:
    """Returns (instances, count) uniform numbers."""
    out = np.empty((len(indices), count))
    for i in range(len(indices)):
        for slot in range(count):
            out[i, slot] = uniform_pair(key, indices[i], stream, slot, 0)[0]
    return out


@kernel
def shuffles(draws: Floats, n: int) -> Ints:
    """Returns (instances, n) shuffles of 0..n-1, by Fisher and Yates's method.

    `draws` has (instances, steps) uniform numbers, and only the first `steps` places are shuffled.
    """
    out = np.empty((len(draws), n), np.int64)
    for i in range(len(draws)):
        for t in range(n):
            out[i, t] = t
        for t in range(draws.shape[1]):
            other = t + int(draws[i, t] * (n - t))
            out[i, t], out[i, other] = out[i, other], out[i, t]
    return out

"""Counts in 1,024 samples at once.

A *counter* is a few rows of lanes, one for each binary digit. A counter that starts at 2^L - r,
with 2^L above every score, has its top row set in the samples that have counted r.
"""

import numpy as np

from ssclass.workers.batch import Ints, Words
from ssclass.workers.kernels.basics.jit import inline
from ssclass.workers.kernels.basics.lanes import Lanes, get, put

ALL = np.uint64(2**64 - 1)


@inline
def spread(number: int, digit: int) -> np.uint64:
    """Returns a word that has one binary digit of a number in every sample."""
    return np.uint64(-(number >> digit & 1))


@inline
def increment(counters: Words, first: int, digits: int, carry: Lanes) -> Lanes:
    """Adds 1 in the samples of `carry`, and returns the counter's top row."""
    top = carry
    for row in range(first, first + digits):
        top = get(counters, row) ^ carry
        carry = carry & (top ^ ALL)
        put(counters, row, top)
    return top


@inline
def full_adder(first: Lanes, second: Lanes, carry: Lanes) -> tuple[Lanes, Lanes]:
    """Returns one binary digit of a sum, and the carry to the next."""
    return first ^ second ^ carry, (first & second) | (carry & (first ^ second))


@inline
def add_weight(
    counters: Words, first: int, digits: int, where: Lanes, weights: Ints | None, i: int, test: int
) -> Lanes:
    """Adds the test's weight in some samples, and returns the counter's top row."""
    if weights is None:
        return increment(counters, first, digits, where)
    top = carry = where ^ where
    for digit in range(digits):
        more = where & spread(weights[i, test], digit)
        top, carry = full_adder(get(counters, first + digit), more, carry)
        put(counters, first + digit, top)
    return top

"""Our exp and log hold over the whole range of doubles."""

import math

import numpy as np
import pytest

from ssclass.workers.kernels.basics import variates


def test_logarithms_reach_from_subnormal_numbers_to_the_largest():
    values = [5e-324, 3e-310, 2.0**-1022, 0.5, 1.0, 7.0, 1.7e308]
    wanted = [math.log(value) for value in values]
    assert variates.logarithms(np.array([values]))[0] == pytest.approx(wanted, rel=1e-15)


def test_powers_underflow_gradually_and_overflow_to_infinity():
    exponents = np.array([[-1e6, -1080, -1074, -1060, 1025, 1e6]])
    powers = variates.power(np.full_like(exponents, 2), exponents)
    assert powers[0].tolist() == [0, 0, 2.0**-1074, 2.0**-1060, math.inf, math.inf]

"""The generator, and Monte Carlo against exact costs."""

import numpy as np
import oracle
import pytest
from support import WITHOUT_SETUP, batch_of, cost, draw, plain

from ssclass.schemas import Instance
from ssclass.workers.exact.orders import philox as slow_philox
from ssclass.workers.kernels import sampling
from ssclass.workers.kernels.basics import philox
from ssclass.workers.strategies.procedures import Sampled

SAMPLED = [name for name in WITHOUT_SETUP if isinstance(plain(name), Sampled)]

# Key, counter and output, from the known-answer file of Random123.
KNOWN = [
    (0, [0] * 4, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    (2**64 - 1, [2**32 - 1] * 4, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        0x299F31D0_A4093822,
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def estimate(batch, name, samples):
    means, errors = sampling.estimate(batch, [plain(name).simulator(batch)], samples)
    return means[0], errors[0]


@pytest.mark.parametrize(("key", "counter", "words"), KNOWN)
def test_philox_gives_its_published_values(key, counter, words):
    import numba

    compiled = numba.njit(lambda k, a, b, c, d: philox.philox(k, a, b, c, d))
    low, high = compiled(*map(np.uint64, [key, *counter]))
    assert [low % 2**32, low >> 32, high % 2**32, high >> 32] == words
    assert slow_philox(key, counter) == words


def test_indices_that_differ_only_above_32_bits_get_other_numbers():
    numbers = philox.uniforms(np.uint64(1), np.array([5, 5 + 2**32, 5 + 2**39]), 0, 4)
    assert len(np.unique(numbers)) == 12


@pytest.mark.parametrize("name", SAMPLED)
def test_monte_carlo_is_unbiased_and_its_intervals_cover(name):
    batch = draw(3000, n=9, costs="uniform(1, 10)", probs="uniform(0.25, 0.75)", cuts=[3, 6])
    means, errors = estimate(batch, name, 1500)
    misses = means - cost(name, batch)
    assert abs(misses.mean()) < 4 * misses.std() / np.sqrt(len(batch))
    assert 0.935 < np.mean(abs(misses) <= 1.96 * errors) < 0.965


@pytest.mark.parametrize("seed", range(60))
def test_monte_carlo_agrees_on_awkward_instances(seed):
    batch = batch_of(oracle.awkward(seed, most=8))
    for name in SAMPLED:
        (mean,), (error,) = estimate(batch, name, 50_000)
        exact = cost(name, batch)[0]
        assert abs(mean - exact) <= 5 * error + 1e-3 * exact, name


@pytest.mark.parametrize("n", [127, 128, 256, 33_000, 66_000])
def test_counters_do_not_overflow_at_large_n(n):
    batch = draw(1, n=n, probs="uniform(0.99, 1)", cuts=[n // 300 + 1, n - n // 100 - 2])
    for name in "rr3", "verify":
        means, errors = estimate(batch, name, 512)
        assert 0 < abs(means - cost(name, batch)) <= 5 * errors


@pytest.mark.parametrize("p", [0.5, 1 / 3, 1e-3, 1 - 1e-3, 2e-5])
def test_many_samples_find_the_probability_of_one_test(p):
    batch, samples = batch_of(Instance(costs=[0, 1], probs=[p, 0.5], cuts=[2])), 5_000_001
    (mean,), (error,) = estimate(batch, "cheapest-first", samples)
    assert error == pytest.approx(np.sqrt(mean * (1 - mean) / (samples - 1)), rel=1e-6)
    assert abs(mean - p) < 4 * np.sqrt(p * (1 - p) / samples)


def test_strategies_see_the_same_samples():
    batch = draw(50, n=12, costs="unit", probs="constant(0.4)")
    together = [plain(name).simulator(batch) for name in ("rr3", "ones-first")]
    means, _ = sampling.estimate(batch, together, 300)
    assert means[0].tolist() == means[1].tolist() == estimate(batch, "rr2", 300)[0].tolist()

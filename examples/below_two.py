"""The strategy with coins of docs/mathematics/below-two.md, as a rule of your own.

Its bound of 31/16 is on the mean over the coins. One seed fixes them, so sweep the seed:

    ssclass evaluate examples/six-tests.json --strategy 'examples/below_two.py:rule(seed=[0, 1, 2])'
"""

import numpy as np


def class_chances(probs, cuts):
    """Returns the chance of each class that the cuts make of these tests' sum."""
    sums = np.ones(1)
    for p in probs:
        sums = np.append(sums * (1 - p), 0) + np.append(0, sums * p)
    return np.add.reduceat(sums, [0, *cuts])


def weights_of(costs, probs, cuts):
    """Returns the weights of the next draw. All tests are untested, and all cuts are open."""
    chances = class_chances(probs, cuts)
    likeliest = chances.argmax()
    if chances[likeliest] <= 2 / 3:
        return probs * (1 - probs)
    ones_per_cost = probs / costs
    zeros_per_cost = (1 - probs) / costs
    only = np.eye(len(costs))
    head_of_p1 = only[ones_per_cost.argmax()]
    head_of_p0 = only[zeros_per_cost.argmax()]
    if likeliest == 0:
        return head_of_p0
    if likeliest == len(cuts):
        return head_of_p1
    y = ones_per_cost / ones_per_cost.max()
    z = zeros_per_cost / zeros_per_cost.max()
    both = (y + z).argmax()
    if y[both] + z[both] < 5 / 4:
        return head_of_p1 + head_of_p0
    head = head_of_p0 if y[both] >= z[both] else head_of_p1
    return only[both] + abs(y[both] - z[both]) * head


def rule(costs, probs, cuts, untested, ones, seed=0):
    """An adaptive rule. Its coins depend only on the seed and the state."""
    for test in untested:
        if costs[test] == 0:
            return test
    open_cuts = [cut - ones for cut in cuts if 0 < cut - ones <= len(untested)]
    odds = weights_of(costs[untested], probs[untested], open_cuts) / costs[untested]
    coins = np.random.default_rng([seed, ones, *untested])
    return coins.choice(untested, p=odds / odds.sum())

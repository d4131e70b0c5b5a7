"""Two guesses at a lower bound on `opt`. A hunt refutes the first, but not the second."""

import numpy as np

from ssclass.workers import quantity


@quantity
def half_of_all(costs, probs, cuts):
    """Half of what all the tests cost."""
    return costs.sum() / 2


@quantity
def shortest_proof(costs, probs, cuts):
    """The cost of the cheapest tests that could prove any class."""
    widest_class = np.diff([0, *cuts, len(costs) + 1]).max()
    return np.sort(costs)[: len(costs) + 1 - widest_class].sum()

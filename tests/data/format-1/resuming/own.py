def order(costs, probs, cuts):
    return sorted(range(len(costs)), key=lambda i: costs[i] / max(probs[i], 1 - probs[i]))


def rule(costs, probs, cuts, untested, ones):
    return min(untested, key=lambda i: costs[i] / (probs[i] if ones < cuts[0] else 1))


def swapped(probs, costs, cuts):
    return sorted(range(len(costs)), key=lambda i: costs[i])

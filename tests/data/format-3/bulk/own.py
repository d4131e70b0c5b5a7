def rule(costs, probs, cuts, weights, untested, score):
    return min(untested, key=lambda test: 2 * costs[test] / weights[test])

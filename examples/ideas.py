"""Strategies of your own, one of each form. Use one as examples/ideas.py:decisive."""

import numpy as np

from ssclass.workers import batched


def decisive(costs, probs, cuts):
    """An order: the least cost per chance of the likelier outcome comes first."""
    return sorted(range(len(costs)), key=lambda i: costs[i] / max(probs[i], 1 - probs[i]))


def power(costs, probs, cuts, alpha=1):
    """An order with a parameter: Pc at 0, and P1 at 1."""
    return (costs / probs**alpha).argsort(kind="stable")


def follow_the_forecast(costs, probs, cuts, untested, ones):
    """An adaptive rule: look for ones while the next cut is likely to be reached, else zeros."""
    next_cut = min(cut for cut in cuts if cut > ones)
    chances = probs if ones + probs[untested].sum() >= next_cut - 0.5 else 1 - probs
    return min(untested, key=lambda i: costs[i] / (chances[i] + 1e-12))


@batched
def decisive_batched(costs, probs, cuts):
    """The same order, for a row of costs, probs and cuts per instance."""
    return np.argsort(costs / np.maximum(probs, 1 - probs), kind="stable")


@batched
def follow_the_forecast_batched(costs, probs, cuts, untested, ones):
    """The same rule, for a row per state. Here `untested` is a mask."""
    next_cut = np.where(cuts > ones[:, None], cuts, np.inf).min(axis=1)
    is_likely = ones + (probs * untested).sum(axis=1) >= next_cut - 0.5
    chances = np.where(is_likely[:, None], probs, 1 - probs)
    return np.where(untested, costs / (chances + 1e-12), np.inf).argmin(axis=1)

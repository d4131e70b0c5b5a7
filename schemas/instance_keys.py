"""The keys of an instance, and those that only look like them."""

import re
from collections.abc import Mapping, Sized
from difflib import get_close_matches
from functools import lru_cache

from ssclass.schemas.errors import quote

_KEYS = ("name", "costs", "probs", "cuts", "counts", "names", "weights", "setup")
_KEYS_FOR_WEIGHTS = ("weights", "weight", "points")
_OTHER_WORDS = {
    "chance": "chances",
    "level": "levels",
    "copies": "counts",
    "cutoffs": "cuts",
    "thresholds": "cuts",
    "labels": "names",
    "point": "weights",
    "pts": "weights",
    "scores": "weights",
    "coefficients": "weights",
}
_SETUP_WORDS = re.compile(r"set[-_ ]?up([-_ ]?costs?)?|(batch|round|visit|fixed)[-_ ]?costs?")
_NUMBER = re.compile(r"[-+]?\.?\d[-+./\deE]*")


def means_weights(key: str) -> bool:
    """Says whether a key is one of those that the weights may have."""
    return key.strip().lower() in _KEYS_FOR_WEIGHTS


@lru_cache(maxsize=1000)
def _likely_key(word: str) -> str | None:
    """Returns the key that a word is a synonym or a misspelling of, if there is one."""
    if _SETUP_WORDS.fullmatch(word):
        return "setup"
    if word in _OTHER_WORDS:
        return _OTHER_WORDS[word]
    matches = get_close_matches(word, _KEYS, n=1, cutoff=0.72)
    return matches[0] if matches else None


def _has_number_per_test(values: object, costs: object) -> bool:
    if not isinstance(values, list | tuple) or not isinstance(costs, Sized):
        return False
    return len(values) == len(costs) and all(_NUMBER.fullmatch(str(value)) for value in values)


def stray_keys(fields: Mapping[str, object]) -> dict[str, str]:
    """Returns a notice for each unknown key that looks as if it was meant to count."""
    notices = {}
    for key, values in fields.items():
        if key in (*_KEYS, "chances", "levels") or means_weights(key):
            continue
        guess = _likely_key(key.strip().lower())
        if guess:
            notices[key] = f"The key {quote(key)} is ignored. Did you mean {guess!r}?"
        elif _has_number_per_test(values, fields.get("costs")):
            notices[key] = f"The key {quote(key)} has a number for each test, but is ignored."
    return notices

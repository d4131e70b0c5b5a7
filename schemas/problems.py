"""The kinds of problem. A strategy declares what it does on each, and is refused on the others."""

from enum import Enum


class Problem(Enum):
    """A kind of problem. Its value ends a sentence like "thresholds is not defined ..."."""

    PLAIN = "without weights"
    WEIGHTED = "with weights"

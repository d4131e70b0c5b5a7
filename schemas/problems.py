"""The kinds of problem. A strategy declares what it does on each, and is refused on the others."""

from enum import Enum


class Problem(Enum):
    """A kind of problem. Its value ends a sentence like "thresholds is not defined ..."."""

    PLAIN = "without weights"
    WEIGHTED = "with weights"
    ROUNDS = "with a set-up cost"
    WEIGHTED_ROUNDS = "with weights and a set-up cost"
    LEVELS = "with several levels"
    LEVELS_ROUNDS = "with several levels and a set-up cost"

    @classmethod
    def of(cls, *, has_weights: bool, in_rounds: bool, has_levels: bool = False) -> "Problem":
        """Returns the kind that has these features."""
        if has_levels:
            return cls.LEVELS_ROUNDS if in_rounds else cls.LEVELS
        if in_rounds:
            return cls.WEIGHTED_ROUNDS if has_weights else cls.ROUNDS
        return cls.WEIGHTED if has_weights else cls.PLAIN

    @property
    def has_weights(self) -> bool:
        """Whether the tests add different amounts to the score."""
        return self not in (Problem.PLAIN, Problem.ROUNDS)

    @property
    def has_levels(self) -> bool:
        """Whether some test has more than two outcomes."""
        return self in (Problem.LEVELS, Problem.LEVELS_ROUNDS)

    @property
    def in_rounds(self) -> bool:
        """Whether each round of tests has a set-up cost."""
        return self in (Problem.ROUNDS, Problem.WEIGHTED_ROUNDS, Problem.LEVELS_ROUNDS)

    @property
    def with_setup(self) -> "Problem":
        """The same kind, in rounds."""
        return Problem.of(has_weights=self.has_weights, in_rounds=True, has_levels=self.has_levels)

    @property
    def without_setup(self) -> "Problem":
        """The same kind, one test at a time."""
        return Problem.of(has_weights=self.has_weights, in_rounds=False, has_levels=self.has_levels)

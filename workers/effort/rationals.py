"""The limits of the twins, which work in fractions."""

from ssclass.schemas.instance import Shape
from ssclass.schemas.limits import MAX_RULE_STATES
from ssclass.workers.effort.model import TOO_MANY_SETS, Effort

_SLOWNESS = 4e4  # of a twin against its kernel, while the fractions are short
_LONGEST_SECONDS = 3600
_TOO_LONG = "exact arithmetic would take over an hour"


def refusal(work: Effort, shape: Shape, bits: int) -> str | None:
    """Says why a kernel's work cannot be done in fractions of about this many bits, if so."""
    is_search = work.memory > 0 or work == TOO_MANY_SETS
    if is_search and shape.states * shape.n > 20 * 2**20:
        return (
            "exact arithmetic handles at most 20 different tests, or a few hundred in three groups "
            "of equal tests"
        )
    if is_search and shape.states * shape.weight > 2**23:
        return "exact arithmetic handles at most about 16 tests with weights"
    if work.refusal:
        return work.refusal
    if _SLOWNESS * work.seconds * (1 + (bits / 2000) ** 2) > _LONGEST_SECONDS:
        return _TOO_LONG
    return None


def rule_refusal(states: float, shape: Shape, bits: int) -> str | None:
    """Says why a rule cannot be followed through this many states in fractions, if so."""
    if states > MAX_RULE_STATES:
        return f"its decision tree has over {MAX_RULE_STATES:,} states, which is the limit"
    per_state = 2e-5 * (1 + (bits / 2000) ** 2) + 5e-6 * shape.n
    return _TOO_LONG if states * per_state > _LONGEST_SECONDS else None

"""Tells a node that is at fault from trouble that hits all nodes alike."""

import math
import time

_SECONDS_AVOIDED = 300  # after which a node gets another chance


class NodeHealth:
    """A node is avoided if it fails, another then succeeds, and it fails again after that.

    During an outage of the store, no node succeeds between two failures of another.
    """

    def __init__(self) -> None:
        self._failing: set[str] = set()  # since the last success anywhere
        self._outdone_at: dict[str, float] = {}  # when another succeeded after a node had failed
        self._avoided_until: dict[str, float] = {}

    def count_success(self, node: str) -> None:
        """Clears a node of suspicion."""
        for other in self._failing:
            self._outdone_at.setdefault(other, time.monotonic())
        self._failing.clear()
        self._outdone_at.pop(node, None)
        self._avoided_until.pop(node, None)

    def count_failure(self, node: str, began: float) -> bool:
        """Counts an attempt that was started at this time. Returns whether the node is avoided."""
        self._failing.add(node)
        if began < self._outdone_at.get(node, math.inf):
            return False
        self._avoided_until[node] = time.monotonic() + _SECONDS_AVOIDED
        return True

    def avoided(self) -> set[str]:
        """Returns the nodes that should get no task at present."""
        now = time.monotonic()
        return {node for node, until in self._avoided_until.items() if now < until}

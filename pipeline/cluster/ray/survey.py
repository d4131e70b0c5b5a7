"""The nodes of a running Ray: which can take our tasks, and which have died."""

import math
import time
from typing import Any

from ssclass.pipeline.cluster.ray import head
from ssclass.pipeline.cluster.ray.remote import fingerprint
from ssclass.pipeline.cluster.tasks import ClusterError
from ssclass.pipeline.display.messages import log

_SECONDS_BETWEEN_SURVEYS = 1
_SECONDS_WITHOUT_NODES = 180  # that a cluster of our own is given to get one back


class Survey:
    """What was last seen of the nodes that have a CPU. Nodes may join and leave at any time."""

    def __init__(self, is_ours: bool) -> None:
        self._is_ours = is_ours
        self._hosts: dict[str, str] = {}  # of all the nodes that were ever seen, by their ids
        self._alive: set[str] = set()
        self._due_at = -math.inf
        self._empty_since: float | None = None
        self.refused: set[str] = set()  # since they have another ssclass
        self.cpus = 0
        self.most_memory = math.inf

    @property
    def usable(self) -> set[str]:
        """The ids of the nodes that can take a task."""
        return self._alive - self.refused

    def host(self, node: str) -> str:
        """Returns a node's host name."""
        return self._hosts.get(node, f"the node {node[:8]}")

    def name(self, node: str) -> str:
        """Names a node at the start of a sentence. One host can have several."""
        return f"Node {self._hosts.get(node, '')} ({node[:8]})"

    def refuse(self, node: str, installed: str) -> None:
        """Gives a node with another ssclass no more work."""
        if node in self.refused:
            return
        self.refused.add(node)
        self._due_at = -math.inf
        log.warning(
            f"{self.name(node)} is refused: its ssclass is {installed}, and this one is "
            f"{fingerprint()}. To use that node, install the same ssclass there."
        )

    def refresh(self) -> set[str]:
        """Looks the nodes up afresh, if that is due. Returns those that have died meanwhile."""
        import ray

        if time.monotonic() < self._due_at:
            return set()
        every_node: list[dict[str, Any]] = head.ask(ray.nodes)
        self._due_at = time.monotonic() + _SECONDS_BETWEEN_SURVEYS
        nodes = {n["NodeID"]: n for n in every_node if n["Alive"] and n["Resources"].get("CPU")}
        dead = self._alive - set(nodes)
        self._alive = set(nodes)
        self._hosts.update({key: node["NodeManagerHostname"] for key, node in nodes.items()})
        if nodes and not self.usable:
            raise ClusterError(f"no node has ssclass {fingerprint()}; install it on every node")
        offers = [nodes[key]["Resources"] for key in self.usable]
        self.cpus = int(sum(offer["CPU"] for offer in offers))
        self.most_memory = max((offer.get("memory", 0) for offer in offers), default=math.inf)
        for node in sorted(dead):
            log.warning(f"{self.name(node)} has left or is lost, so its tasks move to the others.")
        self._check_that_there_are_nodes()
        return dead

    def _check_that_there_are_nodes(self) -> None:
        if self._alive:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            log.warning("The cluster has no node with a CPU; waiting for one to join.")
        elif self._is_ours and time.monotonic() - self._empty_since > _SECONDS_WITHOUT_NODES:
            raise ClusterError(
                f"all nodes are lost, and none has come back in {_SECONDS_WITHOUT_NODES} s. "
                "Finished work is kept; run the same command again"
            )

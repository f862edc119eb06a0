"""Which nodes are lost, or cannot run the grid's code, as after a failed set-up of their environment."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from grid._cells.hashing import code_digest
from grid._errors import UserError
from grid._execution.task import Batch, run_batch

ATTEMPTS = 3
_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE = 300.0
_SETTLE_SECONDS = 10.0
_PLANNED = (1, 4)  # Ray's reasons for the end of a node that was stopped, or removed for being idle.


def explain_fault(error: Exception) -> str:
    cause = getattr(error, "cause", None) or error
    return (
        str(cause)
        if isinstance(cause, UserError)
        else f"A worker cannot run the grid's code: {str(cause)[-2000:]}"
    )


class Nodes:
    """The nodes of a cluster, and which of them can run cells.

    Ray does not say where a task failed to start, so after such a failure every node gets an empty batch. A
    node that fails it is avoided, and tried again after ever longer pauses.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._probe = ray.remote(num_cpus=0, max_retries=0)(run_batch)
        self._probes: dict[ray.ObjectRef, str] = {}
        self._due: dict[str, float] = {}
        self._failures: Counter[str] = Counter()
        self._cores: dict[str, float] = {}
        self._counted = self._suspected = self.lost_at = -math.inf

    def cores(self) -> int:
        """Return the number of usable cores, which changes during a run."""
        if time.monotonic() - self._counted > 2.0:
            before, self._cores, self._counted = self._cores, {}, time.monotonic()
            for node in ray.nodes():
                name = node["NodeID"]
                if node["Alive"] and (cores := node["Resources"].get("CPU")):
                    self._cores[name] = cores
                elif not node["Alive"] and name in before and node.get("DeathReason") not in _PLANNED:
                    self.lost_at = time.monotonic()
                    self._warn(
                        f"Node {name[:8]} at {node['NodeManagerAddress']} was lost, so its cells "
                        f"move to the others. Ray says: {node.get('DeathReasonMessage') or 'it fell silent'}"
                    )
        return int(sum(self._usable()))

    def largest(self) -> int:
        """Return the most cores that one usable node has."""
        return int(max([1, *self._usable()]))

    def _usable(self) -> list[float]:
        return [cores for node, cores in self._cores.items() if node not in self._failures]

    def suspect(self) -> None:
        """Test every node, because a task failed to start on one."""
        self._counted, self._suspected = -math.inf, time.monotonic()
        self.cores()
        for node in self._cores.keys() - self._failures.keys() - {*self._probes.values()}:
            self._due[node] = 0.0

    def are_ready(self) -> bool:
        """Whether tasks may be submitted. Raise if no node has passed its test in `ATTEMPTS` tries."""
        for node in [node for node, due in self._due.items() if due <= time.monotonic()]:
            del self._due[node]
            place = NodeAffinitySchedulingStrategy(node, soft=False)
            empty = Batch([], [], code_digest(), None, 0.0)
            self._probes[self._probe.options(scheduling_strategy=place).remote(empty)] = node
        for ref in list(self._probes):
            if ray.wait([ref], timeout=0)[0]:
                self._judge(self._probes.pop(ref), ref)
        waited = time.monotonic() - self._suspected
        unsettled = waited < _SETTLE_SECONDS and {*self._probes.values()} - self._failures.keys()
        return not unsettled and waited > _PAUSE_SECONDS and bool(self.cores() or not self._cores)

    def placement(self) -> dict[str, Any]:
        """Return the options that keep a task off the failed nodes."""
        avoided = ",".join(sorted(self._failures))
        return {"label_selector": {"ray.io/node-id": f"!in({avoided})"}} if avoided else {}

    def _judge(self, node: str, ref: ray.ObjectRef) -> None:
        try:
            ray.get(ref)
        except ray.exceptions.RayError as error:
            if node in self._cores:
                self._failures[node] += 1
                if all(self._failures[other] >= ATTEMPTS for other in self._cores):
                    raise UserError(explain_fault(error)) from error
                if self._failures[node] == 1:
                    self._warn(f"Node {node[:8]} is left out until it works. {explain_fault(error)}")
                self._due[node] = time.monotonic() + min(2 ** self._failures[node], _LONGEST_PAUSE)
                return
        self._failures.pop(node, None)

"""Bootstrap percolation, in time proportional to the links that it crosses."""

import numpy as np

from bpmsr_ros.arrays import Bools, Ints
from bpmsr_ros.topology.graph import Graph

_UNREACHABLE = 2**40
#: Robots that can be looked through in the time that it takes to pick out a few.
_SCAN = 4000
_NONE = np.empty(0, dtype=np.int64)


def percolate(graph: Graph, seeds: Bools, candidates: Bools, threshold: int | Ints) -> Bools:
    """Return who ends up active: the seeds, and each candidate that hears ``threshold`` of them.

    The process is monotone, so telling each robot's audience once, when it activates, gives the
    set of the paper's f iterations. A threshold of zero or less activates at once.
    """
    needs = np.where(candidates & ~seeds, threshold, np.int64(_UNREACHABLE))
    active = seeds | (needs <= 0)
    frontier, slot = active.nonzero()[0], np.empty(graph.size, dtype=np.int64)
    while len(frontier):
        active[frontier], needs[frontier] = True, _UNREACHABLE
        reached, _ = graph.audience(frontier)
        if graph.size < _SCAN + len(reached):
            needs -= np.bincount(reached, minlength=graph.size)
            frontier = (needs <= 0).nonzero()[0]
        else:
            np.subtract.at(needs, reached, 1)
            ready = reached[needs[reached] <= 0]
            # Of several writes to one slot a single one survives: duplicates go without a sort.
            slot[ready] = order = np.arange(len(ready))
            frontier = ready[slot[ready] == order]
    return active


class HeadStart:
    """Percolation on one graph, again and again, with other claims of adversaries each time.

    Claims only add to it, so what activates without any is worked out once.
    """

    def __init__(self, graph: Graph, seeds: Bools, candidates: Bools, threshold: int) -> None:
        self._sure = percolate(graph, seeds, candidates, threshold)
        self._open, self._needs = (
            candidates & ~self._sure,
            threshold - graph.count_heard(self._sure),
        )
        self._rest = graph.select(self._open[graph.senders] & self._open[graph.receivers])

    def active(self, claimed: Ints) -> Bools:
        """``claimed`` has a robot once for each adversary that tells it that it is active."""
        if not self._open[claimed].any():
            return self._sure
        needs = self._needs - np.bincount(claimed, minlength=len(self._needs))
        return self._sure | percolate(self._rest, np.zeros_like(self._open), self._open, needs)


class Block:
    """Percolation over a block of rounds, in which each link counts once and robots stay active.

    Order matters: a link from a robot that activates only later in the block does not count. So
    this can activate fewer robots than the union of the block's graphs would.
    """

    def __init__(self, seeds: Bools, candidates: Bools, threshold: int) -> None:
        self.active = seeds
        self._candidates, self._threshold = candidates, threshold
        self._counted: Ints = _NONE
        self._last: tuple[Graph, Ints] | None = None

    def step(self, graph: Graph, claimed: Ints = _NONE) -> Bools:
        """Add a round. ``claimed`` are links of the graph that count whatever their sender is."""
        self._settle()
        counted, fresh = graph.receivers[claimed], graph
        if len(self._counted):
            self._counted = np.unique(np.concatenate([self._counted, graph.keys[claimed]]))
            counted = self._counted >> 32
            fresh = graph.select(~np.isin(graph.keys, self._counted, assume_unique=True))
        needs = self._threshold - np.bincount(counted, minlength=graph.size)
        self.active = percolate(fresh, self.active, self._candidates, needs)
        self._last = (graph, claimed)
        return self.active

    def recast(self, seeds: Bools, candidates: Bools, turned: Bools) -> None:
        """Go on with other seeds and candidates. Those in ``turned`` forget what they heard."""
        self._settle()
        self._counted = self._counted[~turned[self._counted >> 32]]
        self.active, self._candidates = seeds | self.active & candidates, candidates

    def _settle(self) -> None:
        """Count the last round's links. That waits until now, since most blocks have one round."""
        if self._last is not None:
            (graph, claimed), self._last = self._last, None
            used = self.active[graph.senders]
            used[claimed] = True
            self._counted = np.unique(np.concatenate([self._counted, graph.keys[used]]))

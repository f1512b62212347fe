"""Bootstrap percolation, in time proportional to the links that it crosses."""

import numpy as np

from bpmsr_ros.arrays import Bools, Ints
from bpmsr_ros.topology.graph import Graph

_UNREACHABLE = 2**40


def percolate(graph: Graph, seeds: Bools, candidates: Bools, threshold: int | Ints) -> Bools:
    """Return who ends up active: the seeds, and each candidate that hears ``threshold`` of them.

    The process is monotone, so telling each robot's audience once, when it activates, gives the
    set of the paper's f iterations. A threshold of zero or less activates at once.
    """
    needs = np.where(candidates & ~seeds, threshold, np.int64(_UNREACHABLE))
    active = seeds | (needs <= 0)
    frontier = np.flatnonzero(active)
    slot = np.empty(graph.size, dtype=np.int64)
    while len(frontier):
        needs[frontier] = _UNREACHABLE
        reached, _ = graph.audience(frontier)
        np.subtract.at(needs, reached, 1)
        ready = reached[needs[reached] <= 0]
        # Of several writes to one slot a single one survives: duplicates go without a sort.
        order = np.arange(len(ready))
        slot[ready] = order
        frontier = ready[slot[ready] == order]
        active[frontier] = True
    return active

"""A round's two loops over the links, for Numba to compile.

The trimmed mean is the very function that a robot runs. A test holds the results equal to NumPy's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.protocol.algorithms.trimming import mean_of_ascending
from bpmsr_ros.simulation.liars import Lies
from bpmsr_ros.topology.graph import Graph


@dataclass(frozen=True)
class Loops:
    _percolate: Callable[..., None]
    _update: Callable[..., None]

    def percolate(self, graph: Graph, seeds: Bools, candidates: Bools, needs: Ints) -> Bools:
        """As ``topology.percolation.percolate``. It uses up ``needs``."""
        reverse, active = graph.reverse, seeds | candidates & (needs <= 0)
        needs[~candidates | active] = 0
        queue = np.empty(graph.size, dtype=np.int64)
        self._percolate(reverse.offsets, reverse.senders, needs, active, queue)
        return active

    def update(
        self, graph: Graph, states: Floats, active: Bools, speaks: Bools, lies: Lies, trim: int
    ) -> None:
        """Give the active robots their trimmed means. No liar is among those who ``speak``."""
        reverse, lied_to = graph.reverse, graph.receivers[lies.links]
        # Each robot has room for a value from each in-neighbour, and for its own.
        firsts = graph.offsets[:-1] + np.arange(graph.size)
        inboxes = np.empty(len(graph.senders) + graph.size)
        for axis in range(states.shape[1]):
            values = np.concatenate([states[:, axis], lies.values[:, axis]])
            told = reverse.offsets, reverse.senders, speaks, lied_to
            self._update(
                values, values.argsort(), *told, inboxes, firsts, firsts.copy(), active, trim
            )
            states[:, axis] = values[: graph.size]


def _percolate(offsets: Ints, audience: Ints, needs: Ints, active: Bools, queue: Ints) -> None:
    """Each active robot tells its audience once."""
    done = queued = 0
    for robot in range(len(active)):
        if active[robot]:
            queue[queued], queued = robot, queued + 1
    while done < queued:
        sender, done = queue[done], done + 1
        for robot in audience[offsets[sender] : offsets[sender + 1]]:
            needs[robot] -= 1
            if needs[robot] == 0:
                active[robot], queue[queued], queued = True, robot, queued + 1


def _update(
    values: Floats,  # the robots' and then the lies; the active robots' are replaced
    order: Ints,
    offsets: Ints,
    audience: Ints,
    speaks: Bools,
    lied_to: Ints,
    inboxes: Floats,
    firsts: Ints,
    ends: Ints,
    active: Bools,
    trim: int,
) -> None:
    """Deliver the values from the least to the greatest, so that no inbox needs sorting."""
    size = len(active)
    for row in order:
        value, holder = values[row], row if row < size else lied_to[row - size]
        inboxes[ends[holder]] = value
        ends[holder] += 1
        if row < size and speaks[row]:
            for robot in audience[offsets[row] : offsets[row + 1]]:
                inboxes[ends[robot]] = value
                ends[robot] += 1
    for robot in range(size):
        if active[robot]:
            inbox = inboxes[firsts[robot] : ends[robot]]
            values[robot] = mean_of_ascending(inbox, values[robot], trim)


def build() -> Loops | None:
    """Compile them, unless Numba is switched off."""
    import numba.extending

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return None
    numba.extending.register_jitable(mean_of_ascending)
    # Numba's cache on disk would not notice a change of the rule, which is in another file.
    loops = Loops(numba.njit(_percolate), numba.njit(_update))
    # It compiles at the first call, so a round of one robot makes that happen here.
    links, robot, states = np.empty(0, dtype=np.int64), np.ones(1, dtype=bool), np.zeros((1, 1))
    graph = Graph(1, links, links)
    loops.percolate(graph, robot, robot, np.zeros(1, dtype=np.int64))
    loops.update(graph, states, robot, robot, Lies(links, states[:0], robot[:0]), 0)
    return loops

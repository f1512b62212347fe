"""``protocol.rules.certify`` for a whole fleet.

Values arrive in waves, and within a wave in the order of the fleet. The order only matters where
the algorithm's assumptions are broken: otherwise every order gives the leaders' value.
"""

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.topology.graph import Graph


def certify_fleet(
    graph: Graph, receivers: Ints, values: Floats, states: Floats, followers: Bools, liars: int
) -> tuple[Bools, Floats]:
    """Spread the first wave of ``values``; return who took one, and the states after that."""
    states, waiting = states.copy(), followers.copy()
    quorum = 2 * liars + 1
    held = np.full((graph.size, quorum, states.shape[1]), np.inf)
    counts = np.zeros(graph.size, dtype=np.int64)
    while len(receivers):
        order = np.argsort(receivers, kind="stable")
        order = order[waiting[receivers[order]]]
        receivers = receivers[order]
        firsts = np.flatnonzero(np.diff(receivers, prepend=-1))
        touched, arrivals = receivers[firsts], np.diff(firsts, append=len(receivers))
        slots = np.arange(len(receivers)) + (counts[touched] - firsts).repeat(arrivals)
        fits = slots < quorum
        held[receivers[fits], slots[fits]] = values[order[fits]]
        counts[touched] += arrivals

        # A value that fills F+1 of the 2F+1 places is also their median.
        median = np.sort(held[touched], axis=1)[:, liars]
        agreeing = (held[touched] == median[:, None]).all(axis=2).sum(axis=1)
        done = (counts[touched] >= quorum) | ((agreeing > liars) & (counts[touched] > liars))
        frontier = touched[done]
        states[frontier], waiting[frontier] = median[done], False
        receivers, audiences = graph.audience(frontier)
        values = median[done].repeat(audiences, axis=0)
    return followers & ~waiting, states

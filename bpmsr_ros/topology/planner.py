"""Each round's links for a running fleet, and the links to get ready for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.protocol.messages import Neighbors
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.snapshots import Snapshot
from bpmsr_ros.topology.sources import Measured, Schedule, Source

#: Seconds of a recording that are looked ahead, at least, so that discovery is over in time.
_LOOKAHEAD = 4.0
#: Before any live data has come, a fleet up to this size gets ready for every link.
_SMALL_FLEET = 16


@dataclass(frozen=True)
class RoundLinks:
    graph: Graph  # before link loss
    expected: Graph  # links that exist, or may soon
    snapshot: Snapshot | None

    def lists(
        self, heard: Graph, sender: str, round_: int, names: Sequence[str], robots: Sequence[int]
    ) -> Iterator[Neighbors]:
        """Return the neighbour lists of ``robots``, given the links that were not lost."""
        for robot in robots:
            hears = heard.in_neighbors(robot).tolist()
            near = sorted(set(self.expected.in_neighbors(robot).tolist()).difference(hears))
            groups = (tuple([names[i] for i in group]) for group in (hears, near))
            yield Neighbors(sender, round_, names[robot], *groups)


class Planner:
    """``margin`` is given for live data, whose future can only be told from who is near."""

    def __init__(self, source: Source, period: float, margin: float | None) -> None:
        self._source, self._margin = source, margin
        self._span = math.ceil(_LOOKAHEAD / period)
        self._ahead: tuple[int, Graph] | None = None

    def links(self, round_: int) -> RoundLinks:
        source, at = self._source, max(round_, 0)
        if not isinstance(source, Measured):
            return RoundLinks(source.graph(at), self._coming(at), None)
        snapshot = source.snapshot(at)
        graph = snapshot.graph(source.radius)
        if self._margin is None:
            return RoundLinks(graph, self._coming(at), snapshot)
        pairs = snapshot.within(source.radius + self._margin)
        if round_ < 0 and graph.size <= _SMALL_FLEET and not snapshot.known.any():
            pairs = np.triu_indices(graph.size, 1)
        return RoundLinks(graph, Graph.from_pairs(graph.size, *pairs), snapshot)

    def _coming(self, round_: int) -> Graph:
        source = self._source
        stretch = 0 if isinstance(source, Schedule) else round_ // self._span
        if self._ahead is None or self._ahead[0] != stretch:
            if isinstance(source, Schedule):
                graphs = list(source.graphs)
            else:
                rounds = range(stretch * self._span, (stretch + 2) * self._span)
                graphs = [source.graph(each) for each in rounds]
            self._ahead = (stretch, Graph.union(graphs))
        return self._ahead[1]

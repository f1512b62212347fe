"""A round's directed graph, as sorted arrays. Robots are given by their place in the fleet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpmsr_ros.arrays import Bools, Ints, offsets_in
from bpmsr_ros.protocol.draws import uniform


@dataclass(frozen=True, eq=False)
class Graph:
    """Distinct links, sorted by receiver and then by sender."""

    size: int
    senders: Ints
    receivers: Ints
    symmetric: bool = False

    @classmethod
    def from_links(cls, size: int, senders: Ints, receivers: Ints) -> "Graph":
        # Narrow numbers sort twice as fast.
        kind, bits = ("int32", 15) if size <= 2**15 else ("int64", 32)
        keys = np.left_shift(receivers, bits, dtype=kind)
        keys |= senders
        keys.sort()
        if (repeated := keys[1:] == keys[:-1]).any():
            keys = keys[np.append(True, ~repeated)]
        receivers = np.right_shift(keys, bits, dtype=np.int64)
        keys &= (1 << bits) - 1
        return cls(size, keys.astype(np.int64, copy=False), receivers)

    @classmethod
    def from_pairs(cls, size: int, a: Ints, b: Ints) -> "Graph":
        """Link each pair both ways."""
        graph = cls.from_links(size, np.concatenate([a, b]), np.concatenate([b, a]))
        return cls(size, graph.senders, graph.receivers, symmetric=True)

    @classmethod
    def union(cls, graphs: "list[Graph]") -> "Graph":
        if len(graphs) == 1:
            return graphs[0]
        senders = np.concatenate([graph.senders for graph in graphs])
        receivers = np.concatenate([graph.receivers for graph in graphs])
        return cls.from_links(graphs[0].size, senders, receivers)

    def copies(self, count: int) -> "Graph":
        """Return the graph of so many like fleets, end to end, which do not hear each other."""
        firsts = np.arange(count)[:, None] * self.size
        ends = (firsts + self.senders).ravel(), (firsts + self.receivers).ravel()
        return Graph(count * self.size, *ends, self.symmetric)

    def select(self, keep: Bools) -> "Graph":
        kept = np.flatnonzero(keep)
        return Graph(self.size, self.senders[kept], self.receivers[kept])

    def with_loss(self, rate: float, seed: int | Ints, round_: int) -> "Graph":
        """Lose each link in this round with probability ``rate``, each direction on its own.

        With several seeds, it is the graph of as many fleets, end to end.
        """
        if rate == 0:
            return self
        senders, receivers = self.senders, self.receivers
        if isinstance(seed, np.ndarray):
            fleets = receivers // (each := self.size // len(seed))
            seed, senders, receivers = (
                seed[fleets],
                senders - fleets * each,
                receivers - fleets * each,
            )
        return self.select(uniform(seed, "loss", round_, senders, receivers) >= rate)

    @cached_property
    def keys(self) -> Ints:
        """One number for each link, ascending: the receiver in its upper half."""
        return self.receivers << 32 | self.senders

    @cached_property
    def offsets(self) -> Ints:
        """Robot i's incoming links are those from ``offsets[i]`` up to ``offsets[i + 1]``."""
        return offsets_in(self.receivers, self.size)

    @property
    def reverse(self) -> "Graph":
        """The graph in which each robot hears those who hear it in this one."""
        return self if self.symmetric else self._reverse

    @cached_property
    def _reverse(self) -> "Graph":
        return Graph.from_links(self.size, self.receivers, self.senders)

    def in_neighbors(self, robot: int) -> Ints:
        return self.senders[self.offsets[robot] : self.offsets[robot + 1]]

    def audience(self, robots: Ints) -> tuple[Ints, Ints]:
        """Return who hears each of ``robots``, end to end, and how many do for each."""
        reverse = self.reverse
        ends = reverse.offsets[1:][robots]
        counts = ends - reverse.offsets[robots]
        where = (ends - counts.cumsum()).repeat(counts)
        where += np.arange(len(where))
        return reverse.senders[where], counts

    def count_heard(self, group: Bools) -> Ints:
        """Return how many members of ``group`` each robot hears."""
        return np.bincount(self.receivers[group[self.senders]], minlength=self.size)

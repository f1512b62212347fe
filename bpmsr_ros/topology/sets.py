"""Which followers the graphs let converge: the sets of the paper's Proposition 1, and ours."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from bpmsr_ros.arrays import Bools, Ints
from bpmsr_ros.protocol.settings import Settings
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import Block, percolate

SETS = ("guaranteed", "possible", "guaranteed_any_adversary")


@dataclass(frozen=True, eq=False)
class Roles:
    leaders: Bools  # compromised ones included
    adversaries: Bools
    settings: Settings

    @property
    def followers(self) -> Bools:
        """The normal ones."""
        return ~self.leaders & ~self.adversaries

    def block(self, name: str) -> Block:
        """Return the percolation that defines one of ``SETS``."""
        threshold = self.settings.threshold
        if name == "guaranteed":
            return Block(self.leaders & ~self.adversaries, self.followers, threshold)
        if name == "possible":
            return Block(self.leaders | self.adversaries, self.followers, threshold)
        # Of 3F+1 in-neighbours that are active before it, at least 2F+1 are normal.
        return Block(self.leaders, ~self.leaders, threshold + self.settings.max_adversaries)

    def activations(self, name: str, graphs: Iterable[Graph]) -> Iterator[Bools]:
        """Yield who is active in each round under that percolation, seeds included."""
        for round_, graph in enumerate(graphs):
            if round_ % self.settings.block == 0:
                block = self.block(name)
            yield block.step(graph)


@dataclass(frozen=True)
class Breach:
    """A normal robot that hears more than F adversaries."""

    round: int
    robot: int
    adversaries: list[int]


class Locality:
    """F-locality, which must hold over all the rounds whose values count at once."""

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._can_break = roles.adversaries.sum() > roles.settings.max_adversaries
        self._recent: deque[Graph] = deque(maxlen=roles.settings.memory)

    def breach(self, round_: int, graph: Graph) -> Breach | None:
        """Take the next round's graph, and return the first robot for which it breaks."""
        if not self._can_break:
            return None
        adversaries, settings = self._roles.adversaries, self._roles.settings
        self._recent.append(graph.select(adversaries[graph.senders]))
        lies = Graph.union(list(self._recent)[settings.oldest(round_) - round_ - 1 :])
        over = np.flatnonzero((np.diff(lies.offsets) > settings.max_adversaries) & ~adversaries)
        if not len(over):
            return None
        return Breach(round_, int(over[0]), lies.in_neighbors(int(over[0])).tolist())


@dataclass
class Survey:
    """The sets over many rounds, gathered one graph at a time."""

    roles: Roles
    rounds: int = 0
    breach: Breach | None = None
    #: For each of ``SETS``, in how many rounds each normal follower is in it.
    counts: dict[str, Ints] = field(init=False)
    #: The most trusted robots that each robot hears in one round. Trusted are the normal leaders
    #: and the followers that are guaranteed in that round.
    trusted_heard: Ints = field(init=False)
    #: For each round, how much of what they need the followers hear. More is nearer to enough.
    support: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.trusted_heard = np.zeros(len(self.roles.leaders), dtype=np.int64)
        self.counts = {name: self.trusted_heard.copy() for name in SETS}
        self._locality = Locality(self.roles)

    def add(self, graph: Graph) -> None:
        if self.rounds % self.roles.settings.block == 0:
            self._blocks = {name: self.roles.block(name) for name in SETS}
        for name, block in self._blocks.items():
            self.counts[name] += block.step(graph) & self.roles.followers
        trusted = self._blocks["guaranteed"].active
        heard = graph.count_heard(trusted)
        self.trusted_heard = np.maximum(self.trusted_heard, heard)
        useful = np.minimum(heard[self.roles.followers], self.roles.settings.threshold)
        self.support.append(int(useful.sum()))
        self.breach = self.breach or self._locality.breach(self.rounds, graph)
        self.rounds += 1

    def members(self) -> dict[str, Bools]:
        """Return the three sets, and ``never``."""
        sets = {name: counts > 0 for name, counts in self.counts.items()}
        return sets | {"never": self.roles.followers & ~sets["possible"]}


def strong_robustness(graph: Graph, leaders: Bools, members: Bools) -> int:
    """Return the largest r for which ``members`` are strongly r-robust with respect to ``leaders``.

    By the paper's Lemma 1, that is the largest threshold at which percolation reaches them all.
    """
    low, high = 0, int((leaders & members).sum())
    while low < high:
        middle = (low + high + 1) // 2
        if percolate(graph, leaders & members, members, middle)[members].all():
            low = middle
        else:
            high = middle - 1
    return low

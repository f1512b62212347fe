"""A whole fleet's round in NumPy. A test holds it equal to the robots' own state machines."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError, PluginError
from bpmsr_ros.protocol.algorithms.heard import Heard
from bpmsr_ros.protocol.algorithms.trimming import Trimming
from bpmsr_ros.protocol.messages import Activation
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.compiler import Compiler
from bpmsr_ros.simulation.liars import Channels, Liars, Lies
from bpmsr_ros.simulation.relaying import Words
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import Block, HeadStart


@dataclass
class _Known:
    """What has been worked out for a graph, in case it comes again."""

    channels: Channels
    rounds: int = 0
    start: HeadStart | None = None
    #: Who spoke and which links carried a lie when it last came, and who then heard what.
    last: tuple[bytes, Heard] | None = None


@dataclass(frozen=True)
class _Memory:
    """Each link's latest value in the window, sorted by link."""

    keys: Ints  # receiver << 32 | sender
    rounds: Ints
    values: Floats


class Fleet:
    """Every robot's state. With ``signed``, a message under another's name is dropped.

    ``others`` differ from the scenario in their seeds alone. Their robots follow its own, in the
    graphs too, which saves NumPy's overhead on small arrays.
    """

    def __init__(self, scenario: Scenario, signed: bool = False, others: Sequence[Scenario] = ()):
        if scenario.reference(0) is None:
            raise InputError(
                f"{scenario.label}: reference: a topic cannot be read without ROS; "
                "give reference.initial, which then holds throughout"
            )
        self.scenario, self._algorithm = scenario, scenario.settings.algorithm
        self.round = 0
        self._liars = Liars([scenario, *others], signed or self._algorithm.signs)
        self._is_leader = self._liars.of_all(scenario.is_leader)
        self._is_normal = self._liars.of_all(~scenario.is_adversary)
        self._cast()
        self.states = np.concatenate([each.initial for each in (scenario, *others)])
        self._lead()
        self._block: Block | None = None
        nothing = np.empty(0, dtype=np.int64)
        self._memory = _Memory(nothing, nothing, self.states[:0])
        self._compiler = Compiler()
        self._words = None
        if self._algorithm.signs:
            self._words = Words(self._algorithm, len(scenario.leaders), self.states)

    def step(self, graph: Graph) -> Bools:
        """Run one round on this graph, and return which normal robots were active in it."""
        if self.round in self._liars.turns and self.round:
            self._recast()
        known = self._known.get(graph)
        if known is None:
            listeners = ~self._lying if self._words else self._followers
            known = self._known[graph] = _Known(self._liars.channels(graph, listeners))
        known.rounds += 1
        lies = self._liars.lies(known.channels, self.round, self.states)
        if self._words:
            shared = self.round, graph, ~self._lying, self.states, lies.links, lies.values
            self._words.spread(*shared)
            active = self._words.decide(self._followers, self.states)
        elif self._algorithm.relays:
            active = self._relay(graph, lies)
        else:
            active = self._percolate_and_update(graph, known, lies)
        self._last = graph, lies, active
        self.round += 1
        self._lead()
        return (active | self._is_leader) & self._is_normal

    def helped(self) -> tuple[Graph, Bools]:
        """Return the links that gave their receiver what it needs, and who had enough."""
        graph, lies, active = self._last
        if self._words:
            leaders, receivers = np.nonzero(self._words.bringers >= 0)
            senders = self._words.bringers[leaders, receivers]
            return Graph.from_links(graph.size, senders, receivers), self._words.served()
        useful = (active | self._true_leaders)[graph.senders]
        useful[lies.links[lies.votes | (Activation not in self._algorithm.listens_to)]] = True
        return graph.select(useful), active

    def aims(self) -> Floats:
        """Return the centre that each robot drives by after the last round; NaN to stand still."""
        aims, last = self.states.copy(), self.round - 1
        for name, attack in self.scenario.adversaries.items():
            if attack.is_on(last):
                place = self.scenario.places[name]
                aims[place] = attack.aim(self._liars.known, last, place) or np.nan
        return aims

    def _cast(self) -> None:
        """Work out who is honest in this round."""
        attacking, self._lying = self._liars.cast(self.round)
        self._followers = ~self._is_leader & ~attacking
        self._true_leaders = self._is_leader & ~self._lying
        self._rest = np.flatnonzero(~self._followers)
        self._known = WeakKeyDictionary[Graph, _Known]()

    def _recast(self) -> None:
        """An attack begins or ends. A robot that turns honest has heard nothing so far."""
        followed, lied = self._followers, self._lying
        self._cast()
        if self._words:
            self._words.forget(lied != self._lying)
        turned = followed != self._followers
        if self._block is not None:
            self._block.recast(self._true_leaders, self._followers, turned)
        old, kept = self._memory, ~turned[self._memory.keys >> 32]
        self._memory = _Memory(old.keys[kept], old.rounds[kept], old.values[kept])

    def _lead(self) -> None:
        # The row of an adversary holds the reference too, which it goes on from if it turns honest.
        self.states[self._rest] = self._liars.sent(self.round, self._rest)

    def _relay(self, graph: Graph, lies: Lies) -> Bools:
        links = np.concatenate([np.flatnonzero(self._true_leaders[graph.senders]), lies.links])
        values = self.states[graph.senders[links]]
        values[len(links) - len(lies.links) :] = lies.values
        order = np.argsort(links)
        first = graph.receivers[links[order]], values[order]
        active, self.states = self._algorithm.relay_all(
            graph.audience, *first, self.states, self._followers
        )
        return active

    def _percolate_and_update(self, graph: Graph, known: _Known, lies: Lies) -> Bools:
        algorithm, began = self._algorithm, time.perf_counter()
        # The compiled loops know the trimmed mean alone, and nothing of earlier rounds.
        trim = algorithm.trim if isinstance(algorithm, Trimming) and algorithm.memory == 1 else None
        if trim is not None and (loops := self._compiler.loops):
            votes = np.bincount(graph.receivers[lies.links[lies.votes]], minlength=graph.size)
            needs = algorithm.threshold - votes
            speaks = loops.percolate(graph, self._true_leaders, self._followers, needs)
            active = speaks & self._followers
            loops.update(graph, self.states, active, speaks, lies, trim)
            return active
        active = self._percolate(graph, known, lies)
        self._update(graph, known, lies, active)
        if trim is not None:
            self._compiler.note(time.perf_counter() - began, self.scenario.rounds - self.round)
        return active

    def _percolate(self, graph: Graph, known: _Known, lies: Lies) -> Bools:
        algorithm, claimed = self._algorithm, lies.links[lies.votes]
        if not algorithm.threshold:
            return self._followers
        cast = self._true_leaders, self._followers, algorithm.threshold
        if algorithm.block == 1 and known.rounds > 1:
            known.start = known.start or HeadStart(graph, *cast)
            return known.start.active(graph.receivers[claimed]) & self._followers
        if self._block is None or algorithm.oldest(self.round) == self.round:
            self._block = Block(*cast)
        return self._block.step(graph, claimed) & self._followers

    def _update(self, graph: Graph, known: _Known, lies: Lies, active: Bools) -> None:
        algorithm, table = self._algorithm, np.concatenate([self.states, lies.values])
        speech = active.tobytes() + lies.links.tobytes()
        if algorithm.memory > 1:
            links, sources = self._spoken(graph, lies, active)
            self._remember(graph.keys[links], table[sources])
            table = self._memory.values
            heard = Heard(graph.size, np.arange(len(table)), self._memory.keys >> 32)
        elif known.last and known.last[0] == speech:
            heard = known.last[1]
        else:
            links, sources = self._spoken(graph, lies, active)
            heard = Heard(graph.size, sources, graph.receivers[links])
            known.last = (speech, heard) if known.rounds > 1 else None
        if not algorithm.updates(self.round):
            return
        updated = algorithm.update_all(self.states, table, heard)
        if updated is not None:
            np.copyto(self.states, updated, where=active[:, None])
            return
        for row in np.flatnonzero(active).tolist():
            sources = heard.sources[heard.offsets[row] : heard.offsets[row + 1]]
            own, received = tuple(self.states[row].tolist()), table[sources].tolist()
            try:
                self.states[row] = algorithm.update(own, list(map(tuple, received)))
            except PluginError as error:
                raise error.at(self.scenario.names[row], self.round) from error.__cause__

    def _spoken(self, graph: Graph, lies: Lies, active: Bools) -> tuple[Ints, Ints]:
        """Return the links that carry a value, and its row among the states and then the lies."""
        carries = (active | self._true_leaders).take(graph.senders)
        carries[lies.links] = True
        links = np.flatnonzero(carries)
        sources = graph.senders.take(links)
        sources[np.searchsorted(links, lies.links)] = graph.size + np.arange(len(lies.links))
        return links, sources

    def _remember(self, keys: Ints, values: Floats) -> None:
        old = self._memory
        kept = old.rounds >= self._algorithm.oldest(self.round)
        rounds = np.concatenate([np.full(len(keys), self.round), old.rounds[kept]])
        values = np.concatenate([values, old.values[kept]])
        keys, newest = np.unique(np.concatenate([keys, old.keys[kept]]), return_index=True)
        self._memory = _Memory(keys, rounds[newest], values[newest])

"""A whole fleet's round in NumPy. A test holds it equal to the robots' own state machines."""

from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.attacks import Attack
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.reference import sent_in
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.certified import certify_fleet
from bpmsr_ros.simulation.means import trimmed_means
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import Block


@dataclass(frozen=True)
class _Lies:
    """The links that carry a lie which their receiver accepts."""

    links: Ints  # places in the graph's arrays
    values: Floats
    votes: Bools


@dataclass(frozen=True)
class _Memory:
    """Each link's latest value in the window, sorted by link."""

    keys: Ints  # receiver << 32 | sender
    rounds: Ints
    values: Floats


class Fleet:
    """Every robot's state. With ``signed``, a message under another's name is dropped."""

    def __init__(self, scenario: Scenario, signed: bool = False) -> None:
        self.scenario = scenario
        self.round = 0
        self.states = scenario.initial.copy()
        self.states[scenario.is_leader | scenario.is_adversary] = self._reference()
        self._tactics = scenario.tactics()
        # Which attack speaks under each name: an index into _attacks, or -1 for none.
        kinds: dict[Attack, int] = {}
        self._voice = np.full(len(scenario.names), -1)
        for name, attack in scenario.adversaries.items():
            if not attack.is_mute:
                self._voice[scenario.places[name]] = kinds.setdefault(attack, len(kinds))
        # A forgery arrives first, and of several, that of the first forger in the fleet.
        for name in reversed(scenario.named(scenario.is_adversary)):
            attack = scenario.adversaries[name]
            if attack.kind == "impersonate" and not signed:
                forged = scenario.is_leader.copy()
                forged[scenario.places[name]] = False
                forgery = Attack("constant", "always", attack.value)
                self._voice[forged] = kinds.setdefault(forgery, len(kinds))
        self._attacks = list(kinds)
        self._lying = self._voice >= 0
        self._true_leaders = scenario.is_normal_leader & ~self._lying
        self._block: Block
        nothing = np.empty(0, dtype=np.int64)
        self._memory = _Memory(nothing, nothing, self.states[:0])

    def step(self, graph: Graph) -> Bools:
        """Run one round on this graph, and return which normal robots were active in it."""
        scenario, settings = self.scenario, self.scenario.settings
        followers, lies = scenario.is_normal_follower, self._lies(graph)
        if settings.algorithm == "certified":
            active = self._certify(graph, lies)
        else:
            active = followers if settings.always_active else self._percolate(graph, lies)
            self._average(graph, lies, active)
        self.round += 1
        # An adversary's row holds the reference too: a moving one keeps its place by it.
        self.states[~followers] = self._reference()
        return active | scenario.is_normal_leader

    def _reference(self) -> Vector:
        value = sent_in(self.scenario.reference, self.round)
        if value is None:
            raise InputError(
                f"{self.scenario.label}: reference: a topic cannot be read without ROS; "
                "give reference.initial, which then holds throughout"
            )
        return value

    def _lies(self, graph: Graph) -> _Lies:
        links = np.flatnonzero(self._lying[graph.senders])
        links = links[self.scenario.is_normal_follower[graph.receivers[links]]]
        senders, receivers = graph.senders[links], graph.receivers[links]
        values = np.empty((len(links), self.states.shape[1]))
        votes = np.empty(len(links), dtype=bool)
        voices = self._voice[senders]
        for voice, attack in enumerate(self._attacks):
            ours = voices == voice
            ends = senders[ours], receivers[ours]
            values[ours] = self._tactics.values(attack, self.round, *ends, self.states)
            votes[ours] = self._tactics.votes(attack, self.round, *ends)
        return _Lies(links, values, votes)

    def _certify(self, graph: Graph, lies: _Lies) -> Bools:
        links = np.concatenate([np.flatnonzero(self._true_leaders[graph.senders]), lies.links])
        values = self.states[graph.senders[links]]
        values[len(links) - len(lies.links) :] = lies.values
        order = np.argsort(links)
        active, self.states = certify_fleet(
            graph,
            graph.receivers[links[order]],
            values[order],
            self.states,
            self.scenario.is_normal_follower,
            self.scenario.settings.max_adversaries,
        )
        return active

    def _percolate(self, graph: Graph, lies: _Lies) -> Bools:
        settings, followers = self.scenario.settings, self.scenario.is_normal_follower
        if settings.oldest(self.round) == self.round:
            self._block = Block(self._true_leaders, followers, settings.threshold)
        return self._block.step(graph, lies.links[lies.votes]) & followers

    def _average(self, graph: Graph, lies: _Lies, active: Bools) -> None:
        settings = self.scenario.settings
        table = np.concatenate([self.states, lies.values])
        heard = (active | self._true_leaders | self._lying)[graph.senders]
        sources = graph.senders.copy()
        sources[lies.links] = np.arange(graph.size, len(table))
        sources, receivers = sources[heard], graph.receivers[heard]
        if settings.memory > 1:
            self._remember(graph.keys[heard], table[sources])
            table, receivers = self._memory.values, self._memory.keys >> 32
            sources = np.arange(len(table))
        if settings.updates(self.round):
            rows = np.flatnonzero(active)
            offsets = np.searchsorted(receivers, np.arange(graph.size + 1))
            starts, counts = offsets[rows], np.diff(offsets)[rows]
            own = self.states[rows]
            self.states[rows] = trimmed_means(own, table, sources, starts, counts, settings.trim)

    def _remember(self, keys: Ints, values: Floats) -> None:
        old = self._memory
        kept = old.rounds >= self.scenario.settings.oldest(self.round)
        rounds = np.concatenate([np.full(len(keys), self.round), old.rounds[kept]])
        values = np.concatenate([values, old.values[kept]])
        keys, newest = np.unique(np.concatenate([keys, old.keys[kept]]), return_index=True)
        self._memory = _Memory(keys, rounds[newest], values[newest])

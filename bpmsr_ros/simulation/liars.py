"""The adversaries of a simulated fleet: who lies in a round, on which links, and what."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.protocol.attacks.base import Attack, Links
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.reference import RandomSteps
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.topology.graph import Graph


@dataclass(frozen=True)
class Channels:
    """The links of a graph on which someone lies."""

    links: Ints  # places in the graph's arrays
    #: For each attack: its places among ``links``, and their senders and receivers.
    attacks: list[tuple[Attack, Ints, Ints, Ints]]


@dataclass(frozen=True)
class Lies:
    """The links that carry a lie which their receiver accepts."""

    links: Ints  # places in the graph's arrays
    values: Floats
    votes: Bools


class Liars:
    """``runs`` differ in their seeds alone, and their robots lie end to end."""

    def __init__(self, runs: Sequence[Scenario], signed: bool) -> None:
        self._scenario, self._signed = runs[0], signed
        self._size, self.known = len(runs[0].names), runs[0].knowledge()
        self._seeds = np.array([run.seed for run in runs])[:, None]
        #: The rounds in which an attack begins or ends.
        self.turns = {t for each in runs[0].adversaries.values() for t in (each.begin, each.end)}

    def of_all(self, one: NDArray[Any]) -> NDArray[Any]:
        """Repeat for each run what is so for the robots of one."""
        return np.tile(one, len(self._seeds))

    def cast(self, round_: int) -> tuple[Bools, Bools]:
        """Go on to a round. Return who attacks in it, and under whose names lies are told."""
        scenario, kinds = self._scenario, dict[Attack, int]()
        liars = {scenario.places[n]: a for n, a in scenario.adversaries.items() if a.is_on(round_)}
        voice = np.full(self._size, -1)  # an index into the attacks, or -1 for none
        for place, attack in liars.items():
            voice[place] = kinds.setdefault(attack, len(kinds))
        attacking = voice >= 0
        # A forgery arrives first, and of several, that of the first forger in the fleet.
        for place in sorted(liars, reverse=True):
            if liars[place].forges and not self._signed:
                forged = scenario.is_leader.copy()
                forged[place] = False
                voice[forged] = kinds.setdefault(Attack(value=liars[place].value), len(kinds))
        self._attacks, self._voice = list(kinds), self.of_all(voice)
        return self.of_all(attacking), self._voice >= 0

    def channels(self, graph: Graph, listeners: Bools) -> Channels:
        links = np.flatnonzero((self._voice >= 0).take(graph.senders))
        links = links[listeners[graph.receivers[links]]]
        senders, receivers = graph.senders[links], graph.receivers[links]
        groups = (np.flatnonzero(self._voice[senders] == v) for v in range(len(self._attacks)))
        attacks = zip(self._attacks, groups, strict=True)
        return Channels(links, [(each, at, senders[at], receivers[at]) for each, at in attacks])

    def lies(self, channels: Channels, round_: int, states: Floats) -> Lies:
        links = channels.links
        values, votes = np.empty((len(links), states.shape[1])), np.empty(len(links), dtype=bool)
        for attack, at, senders, receivers in channels.attacks:
            if len(self._seeds) == 1:
                told = Links(self.known, round_, senders, receivers, states)
            else:
                ends = senders % self._size, receivers % self._size
                told = _LinksOfRuns(self.known, round_, *ends, states, self, receivers)
            values[at], votes[at] = attack.values(told), attack.votes(told)
        if (silent := np.isnan(values[:, 0])).any():
            return Lies(links[~silent], values[~silent], votes[~silent])
        return Lies(links, values, votes)

    def seeds(self, robots: Ints) -> Ints:
        """Return the seeds of these robots' runs, as a column."""
        return self._seeds[robots // self._size]

    def sent(self, round_: int, robots: Ints) -> Vector | Floats:
        """Return what the leaders of these robots' runs send in a round."""
        if len(self._seeds) > 1 and isinstance(reference := self._scenario.reference, RandomSteps):
            return reference.under(self._seeds, max(round_ - 1, 0))[robots // self._size]
        return self.known.planned_for(round_)


@dataclass(frozen=True)
class _LinksOfRuns(Links):
    """Links of several runs. Their ends are places within a run, and ``rows`` among all."""

    liars: Liars
    rows: Ints  # of the receivers

    @property
    def seed(self) -> Ints:
        return self.liars.seeds(self.rows)

    @property
    def held(self) -> Floats:
        return self.states[self.rows]

    def planned(self, round_: int) -> Vector | Floats:
        return self.liars.sent(round_, self.rows)

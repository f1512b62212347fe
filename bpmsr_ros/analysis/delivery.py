"""Whether a recorded run kept time: its messages, and its activations against its graphs."""

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from bpmsr_ros.analysis.evidence.traffic import Traffic
from bpmsr_ros.analysis.history import History
from bpmsr_ros.arrays import Bools
from bpmsr_ros.protocol.messages import Activation, RoundResult, State
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import Block


class Delivery:
    """What normal robots sent to the normal robots that were to hear it, and what came of it."""

    def __init__(self, history: History, traffic: Traffic) -> None:
        self._history, self._traffic, self._scenario = history, traffic, history.scenario
        self._count_messages()
        # Without a supervisor, each robot starts when it does.
        running = traffic.supervised | np.logical_or.accumulate(history.accounted)
        spoke = ~self._scenario.is_adversary & history.accounted.any(axis=0)
        #: Rounds that a running robot gave no account of: it stalled, or the bag lacks them.
        self.skipped = int((running & ~history.accounted)[:, spoke].sum())
        #: Activations that the graphs allowed without any liar's help, and those that did not come.
        self.allowed = self.missed_activations = 0
        for allowed, active in zip(self._allowed(running), history.outcome.active, strict=False):
            self.allowed += int(allowed.sum())
            self.missed_activations += int((allowed & ~active).sum())

    @property
    def messages_on_time(self) -> float | None:
        return 1 - float(self.missed.sum() / self.due.sum()) if self.due.sum() else None

    @property
    def activations_on_time(self) -> float | None:
        return 1 - self.missed_activations / self.allowed if self.allowed else None

    @property
    def on_time(self) -> float | None:
        """The worse of the two. Messages alone hide what a late robot never sent."""
        shares = self.messages_on_time, self.activations_on_time
        return min((share for share in shares if share is not None), default=None)

    def _count_messages(self) -> None:
        scenario, history = self._scenario, self._history
        rounds, normal = history.rounds, ~scenario.is_adversary
        signs = scenario.settings.algorithm.signs
        sending = {
            t: set(scenario.named((active | signs) & normal)).difference(self._shut_out(t))
            for t, active in zip(rounds, history.outcome.active, strict=True)
        }
        due, missed = [0] * len(rounds), [0] * len(rounds)
        #: By receiver: messages that were late or lost, and those that it dropped, by reason.
        self.missed_by: dict[str, int] = {}
        self.dropped: dict[str, Counter[str]] = {}
        for name in scenario.named(normal):
            lost, refused = 0, Counter[str]()
            listens = name not in scenario.leaders or signs
            for round_, results in self._traffic.results[name].items():
                result = results[-1][0]
                if result.dropped:
                    refused.update(dict(result.dropped))
                if listens and round_ in rounds and (hears := history.listed(name, round_)):
                    owed, absent = self._owed(result, sending[round_].intersection(hears))
                    due[round_ - rounds.start] += owed
                    missed[round_ - rounds.start] += absent
                    lost += absent
            self.missed_by[name], self.dropped[name] = lost, refused
        #: Messages by round, and those of them that were late or lost.
        self.due, self.missed = np.array(due), np.array(missed)

    def _shut_out(self, round_: int) -> list[str]:
        """Return the robots that were evicted for any part of a round."""
        return self._history.evicted(round_) + self._history.evicted(round_ + 1)

    def _owed(self, result: RoundResult, senders: set[str]) -> tuple[int, int]:
        """Return how many messages a robot was to get from these, and how many it lacks."""
        algorithm = self._scenario.settings.algorithm
        if not algorithm.signs:
            got = {Activation: result.votes, State: result.heard}
            absent = sum(len(senders.difference(got[kind])) for kind in algorithm.listens_to)
            return len(senders) * len(algorithm.listens_to), absent
        # Each leader's newest word counts once, whoever brings it.
        newest: dict[str, int] = {}
        for relay, _ in (e for s in senders for e in self._traffic.relays[s].get(result.round, ())):
            newest |= {w.sender: max(w.round, newest.get(w.sender, 0)) for w in relay.words}
        for name in (result.sender, *self._shut_out(result.round)):
            newest.pop(name, None)
        held = dict(zip(dict(result.inputs), result.signed, strict=False))
        return len(newest), sum(held.get(name, -1) < round_ for name, round_ in newest.items())

    def _allowed(self, running: Bools) -> Iterator[Bools]:
        """Yield for each round the normal followers that its lists let activate."""
        scenario, history = self._scenario, self._history
        algorithm, states, block = scenario.settings.algorithm, history.outcome.states, None
        # Within a window, old words may rightly leave a follower without a value.
        if not history.is_listed or (algorithm.signs and algorithm.memory > 1):
            return
        has_spoken = np.logical_or.accumulate(history.accounted)
        for at, (graph, listed) in enumerate(self._lists()):
            leaders = scenario.is_normal_leader & running[at]
            if isinstance(scenario.reference, LiveReference):
                # One that has no reference yet is silent, and not late.
                leaders &= has_spoken[at]
            followers = scenario.is_normal_follower & running[at] & listed
            needs = algorithm.threshold
            if not needs:
                # One that started late is inactive until enough neighbours have given it a state.
                followers &= ~(history.accounted[at] & np.isnan(states[at, :, 0]))
            elif algorithm.relays and self._is_split(at):
                needs = 2 * algorithm.max_adversaries + 1
            if algorithm.signs:
                up = graph.select((leaders | followers)[graph.senders])
                words = next(scenario.roles.words("guaranteed", [up]))
                yield (words.sum(axis=0) >= needs) & followers
                continue
            if block is None or history.rounds[at] % algorithm.block == 0:
                block = Block(leaders, followers, needs)
            yield block.step(graph) & followers

    def _is_split(self, at: int) -> bool:
        """Tell whether normal robots relayed different values, so that F+1 need not agree.

        Leaders do when a live reference reaches only some of them before a round begins.
        """
        outcome = self._history.outcome
        sent = np.where(self._scenario.is_leader[:, None], *outcome.states[at : at + 2])
        sent = sent[outcome.active[at]]
        return bool((sent != sent[:1]).any())

    def _lists(self) -> Iterator[tuple[Graph, Bools]]:
        """Yield each round's links by its lists, and who has had a list by then.

        Where a list is missing, the one before it stands: its manager may have been the late one.
        """
        history, places = self._history, self._scenario.places
        lists: dict[int, Collection[str]] = {}
        graph, listed = None, np.zeros(len(places), dtype=bool)
        # Under a supervisor a list is due from round 0, so the first stands for any before it.
        if self._traffic.supervised and history.rounds.start == 0:
            for name, place in places.items():
                given = (history.listed(name, round_) for round_ in history.rounds)
                if (first := next((each for each in given if each is not None), None)) is not None:
                    lists[place], listed[place] = first, True
        for round_ in history.rounds:
            for name, place in places.items():
                hears = history.listed(name, round_)
                if hears is not None and hears != lists.get(place):
                    lists[place], listed[place], graph = hears, True, None
            graph = graph or history.linked(lists)
            yield history.counted(round_, history.counted(round_ + 1, graph)), listed

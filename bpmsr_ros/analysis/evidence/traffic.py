"""A fleet's messages that have passed the gate, filed by robot and round."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, TypeVar

from bpmsr_ros.analysis.evidence.claims import Claims, rules_of, voters_of
from bpmsr_ros.analysis.evidence.gate import Forgery, Gate
from bpmsr_ros.analysis.evidence.timeline import Timeline, slack_rounds
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Activation,
    Driving,
    Estimate,
    Eviction,
    Measurements,
    Neighbors,
    Reference,
    Relay,
    RoundResult,
    State,
    Status,
    Word,
)
from bpmsr_ros.protocol.settings import RoundClock
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import counted

M = TypeVar("M")
#: For each robot and round, its messages and when they came, in nanoseconds.
Filed = defaultdict[str, dict[int, list[tuple[M, int]]]]
Sent = tuple[Any, int]


def _filed() -> Any:
    return defaultdict(dict)


@dataclass
class Traffic:
    """``file`` what comes, and then ``sift`` it. The fleet's own messages are under no name."""

    scenario: Scenario
    prefix: str  # the fleet's namespace
    gate: Gate
    #: When round 0 began, in seconds on the fleet's clock; -1 if that is not known.
    start: float = -1.0
    supervised: bool = False  # its rounds count from a supervisor's start
    activations: Filed[Activation] = field(default_factory=_filed)
    states: Filed[State] = field(default_factory=_filed)
    relays: Filed[Relay] = field(default_factory=_filed)
    estimates: Filed[Estimate] = field(default_factory=_filed)
    results: Filed[RoundResult] = field(default_factory=_filed)
    statuses: Filed[Status] = field(default_factory=_filed)
    driving: Filed[Driving] = field(default_factory=_filed)
    #: The operator's lists, and those that robots made for themselves, which prove nothing.
    neighbors: Filed[Neighbors] = field(default_factory=_filed)
    own_neighbors: Filed[Neighbors] = field(default_factory=_filed)
    measurements: Filed[Measurements] = field(default_factory=_filed)
    references: Filed[Reference] = field(default_factory=_filed)
    forgeries: Filed[Forgery] = field(default_factory=_filed)  # by their true signer
    #: States of the run's rounds that came at another time. They can excuse, and never accuse.
    strays: Filed[State] = field(default_factory=_filed)
    #: Each order that was news when it came. These hold whatever their age.
    evictions: list[tuple[Eviction, int]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    timeline: Timeline = field(init=False)
    #: Most robots say that they ran by this scenario's rules, or none says anything.
    rules_match: bool = True
    #: Where the algorithm is a plug-in: most robots say that they ran the code that is loaded here.
    code_matches: bool = True
    #: Robots that say they ran by other rules, and the last round of which they say so.
    dissenters: dict[str, int] = field(default_factory=dict)
    #: Each speaker's digest of its whole scenario, where it tells one.
    scenarios: dict[str, str] = field(default_factory=dict)
    failed_attacks: list[str] = field(default_factory=list)  # liars whose plug-in failed

    def __post_init__(self) -> None:
        self.stores: dict[type, Filed[Any]] = {
            Activation: self.activations,
            State: self.states,
            Relay: self.relays,
            Estimate: self.estimates,
            RoundResult: self.results,
            Status: self.statuses,
            Driving: self.driving,
            Neighbors: self.neighbors,
            Measurements: self.measurements,
            Reference: self.references,
            Forgery: self.forgeries,
        }

    @property
    def verified(self) -> bool:
        """Whether every message here carries its sender's signature."""
        return self.gate.keyring is not None

    @property
    def liars(self) -> int:
        return self.scenario.settings.max_adversaries

    @property
    def voters(self) -> set[str]:
        return voters_of(self.scenario, self.evicted())

    def evicted(self, by: float = math.inf) -> set[str]:
        """Return the robots that are out from this time to the end."""
        last = {order.robot: order.out and time <= by for order, time in self.evictions}
        return {robot for robot, is_out in last.items() if is_out}

    @property
    def agreed_from(self) -> float:
        """The round from which the scenario's rules are the fleet's."""
        voters = self.voters
        lasts = [last for name, last in self.dissenters.items() if name in voters]
        if not self.rules_match:
            return math.inf
        return max(lasts) + slack_rounds(self.scenario.period) if lasts[self.liars :] else 0

    def topic(self, message: Any, robot: str | None = None) -> str:
        """Return the topic that a message came on, which was ``robot``'s if that is given."""
        if type(message) is Word:
            return self.prefix + wire.topic(Relay, message.via)
        owner = wire.owner(message) if robot is None else robot
        return self.prefix + wire.topic(type(message), owner)

    def admit(self, message: Any, msg: Any, robot: str) -> list[Any]:
        """Return what the gate makes of a message on a robot's topic: with the words in it."""
        passed = self.gate.check(message, msg, robot)
        if type(passed) is Relay:
            return [passed, *self.gate.words(passed, self.scenario.leaders)]
        # No node takes an order that is not signed.
        return [passed] if passed and (type(passed) is not Eviction or wire.is_signed(msg)) else []

    def rounds_of(self, message: Any) -> dict[int, list[Sent]]:
        """Return the messages of this one's kind and robot, by round."""
        if type(message) is Neighbors:
            store = self.neighbors if message.sender == OPERATOR else self.own_neighbors
            return store[message.addressee]
        kind = State if type(message) is Word else type(message)
        return self.stores[kind]["" if message.sender == OPERATOR else message.sender]

    def file(self, message: Any, time: int) -> None:
        self.rounds_of(message).setdefault(message.round, []).append((message, time))

    def shelves(self) -> Iterator[dict[int, list[Sent]]]:
        """Yield the messages of each kind and robot."""
        for store in (*self.stores.values(), self.own_neighbors):
            yield from store.values()

    def sift(self, claims: Claims, is_clocked: bool = True) -> None:
        """Settle the run's rounds and rules, and keep each message that came in its time, once.

        ``is_clocked`` is False where the times of arrival are known not to be the fleet's.
        """
        self.timeline = self._timeline(is_clocked)
        windows, strays = dict[int, range](), 0
        for shelf in self.shelves():
            for round_, sent in list(shelf.items()):
                if len(sent) > 1:
                    shelf[round_] = sent = self._once(round_, sent)
                if (window := windows.get(round_)) is None:
                    window = windows[round_] = self.timeline.window(round_)
                if sent[0][1] not in window or sent[-1][1] not in window:
                    shelf[round_] = [each for each in sent if each[1] in window]
                    first, rest = sent[0][0], [each for each in sent if each[1] not in window]
                    strays += len(rest) * isinstance(first, RoundResult)
                    if window and isinstance(first, State):
                        self.strays[first.sender][round_] = rest
                    if not shelf[round_]:
                        del shelf[round_]
        if strays and self.timeline.rounds:
            self.notices.append(
                f"left out {counted(strays, 'report')} whose round disagrees with the "
                "time of arrival, as from a replay, a liar or a clock that jumped"
            )
        if self.timeline.others:
            self.notices.append(
                f"{self.timeline.others:,} rounds before or after a long pause are audited, but "
                "not shown"
            )
        self._settle_rules(claims)

    def _once(self, round_: int, sent: list[Sent]) -> list[Sent]:
        """Its first copy tells when a message was sent, and any other is a replay.

        But robots drop a state that comes early, and count its copy that comes in time.
        """
        kept: dict[Any, Sent] = {}
        timeline = self.timeline
        for message, time in sorted(sent, key=itemgetter(1)):
            first = kept.setdefault(message, (message, time))[1]
            is_copy = first < time and isinstance(message, State) and timeline.rounds
            if is_copy and timeline.is_early(round_, first) and not timeline.is_late(round_, time):
                kept[message] = message, time
        return sorted(kept.values(), key=itemgetter(1))

    def _timeline(self, is_clocked: bool) -> Timeline:
        period, known = self.scenario.period, is_clocked and self.start >= 0
        clock = RoundClock.from_seconds(self.start, period) if known else None

        voters = self.voters

        def by(*stores: Filed[Any], anyone: bool = False) -> Timeline:
            # A state is sent as its round begins.
            endings = (
                (round_, robot, time + round(period * 1e9) * (store is self.states))
                for store in stores
                for robot, rounds in store.items()
                if anyone or robot in voters
                for round_, sent in rounds.items()
                for _, time in sent
            )
            return Timeline(
                endings, period, 1 if anyone else self.liars + 1, clock, self.supervised
            )

        for stores in ([self.results, self.estimates], [self.states]):
            if (timeline := by(*stores)).rounds:
                return timeline
        self.notices.append(
            f"no round is vouched for by more than F = {self.liars} robots, so one liar may have "
            "made up all that is shown"
        )
        timeline = by(self.results, self.estimates, anyone=True)
        return timeline if timeline.rounds else by(self.states, anyone=True)

    def _settle_rules(self, claims: Claims) -> None:
        scenario, algorithm = self.scenario, self.scenario.settings.algorithm
        self.scenarios = {name: status.scenario for name, status in claims.latest.items()}
        self.scenarios |= {status.sender: status.scenario for status in self._all(self.statuses)}
        self.rules_match = claims.most_say(rules_of)[0] in ("", scenario.rules)
        self.code_matches = algorithm.fingerprint in ("", claims.most_say(lambda s: s.plugin)[0])
        told = [(s, rules_of(s)) for s in self._all(self.statuses) if s.sender != OPERATOR]
        told += [(result, result.rules) for result in self._all(self.results)]
        for message, rules in told:
            if rules not in ("", scenario.rules):
                last = self.dissenters.get(message.sender, message.round)
                self.dissenters[message.sender] = max(last, message.round)
        failing = Counter(status.sender for status in self._all(self.statuses) if status.failures)
        failing.update(name for name, status in claims.latest.items() if status.failures)
        self.failed_attacks = [name for name in scenario.adversaries if name in failing]
        if not self.rules_match:
            self.notices.append(
                f"the robots ran with other settings than those of {scenario.label}, so only lies "
                "that hold under any settings are looked for"
            )
        elif self.agreed_from:
            self.notices.append(
                f"{len(self.dissenters)} robots ran with other settings, until round "
                f"{max(self.dissenters.values())}; up to there, only lies that hold under any "
                "settings are looked for"
            )
        if not algorithm.runs:
            self.notices.append(
                f"the algorithm '{algorithm.name}' is a plug-in that is not loaded, so the "
                "followers' activations and updates could not be audited; give --plugin FILE, or "
                "in Python import it"
            )
        elif self.rules_match and not self.code_matches:
            self.notices.append(
                f"the plug-in with '{algorithm.name}' is not the version that the robots ran, so a "
                "round in which it gives another result is unverifiable, and accuses no one"
            )

    def _all(self, store: Filed[Any]) -> Iterator[Any]:
        return (m for rounds in store.values() for sent in rounds.values() for m, _ in sent)

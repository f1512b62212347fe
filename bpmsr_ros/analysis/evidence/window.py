"""The evidence of a running fleet's last few seconds. Its size does not depend on what is sent."""

from typing import TYPE_CHECKING, Any, TypeVar

from bpmsr_ros.analysis.evidence.claims import Claims, Heard
from bpmsr_ros.analysis.evidence.gate import Gate
from bpmsr_ros.analysis.evidence.timeline import slack_rounds
from bpmsr_ros.analysis.evidence.traffic import Traffic
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.evictions import Evictions
from bpmsr_ros.protocol.messages import Driving, Eviction, Measurements, Neighbors, State, Status
from bpmsr_ros.protocol.settings import start_of
from bpmsr_ros.scenario.model import Scenario

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Keyring

#: Messages that are kept of one kind, robot and round. A normal robot sends one.
_KEPT = 8

M = TypeVar("M")


class Window:
    """The caller keeps ``round`` at the fleet's. ``keyring`` is bound to ``run``."""

    def __init__(
        self, scenario: Scenario, prefix: str, run: str, keyring: "Keyring | None"
    ) -> None:
        self.run, self.round = run, -1
        self.evictions = Evictions(scenario.places)
        self._slack = slack_rounds(scenario.period)
        #: Rounds that are held.
        self.length = max(2 * self._slack, 25) + 3 * scenario.settings.algorithm.memory
        self._held = Traffic(scenario, prefix, Gate(keyring), start_of(run))
        # Twice the numbers of the largest message that a robot has reason to send.
        self._largest = 2 * (len(scenario.names) + 16) * (scenario.settings.dimension + 8)

    def take(self, kind: type, robot: str, msg: Any, time: int) -> None:
        """Take a JointState that has come on a robot's topic, or without one on the fleet's."""
        if wire.is_hello(msg) or (len(msg.position) > self._largest and kind is not Measurements):
            return
        message: Any = wire.unpack(kind, msg)
        if message is None or (kind is not Eviction and not self._is_now(message.round)):
            return
        for passed in self._held.admit(message, msg, robot):
            if type(passed) is Eviction:
                self.evictions.take(passed, time)
            elif self._is_now(passed.round):
                self._file(passed, time)

    def latest(self, kind: type[M], robot: str, rounds: int = 1) -> list[M]:
        """Return a robot's last message of each of its last so many rounds, oldest first."""
        shelf = self._held.stores[kind][robot]
        if kind is Neighbors:
            shelf = shelf or self._held.own_neighbors[robot]
        last = sorted(round_ for round_ in shelf if round_ <= self.round + 1)[-rounds:]
        return [shelf[round_][-1][0] for round_ in last]

    def forget(self) -> None:
        """Let go of the rounds that have passed out of it."""
        for shelf in self._held.shelves():
            for round_ in [t for t in shelf if not -self._slack <= self.round - t <= self.length]:
                del shelf[round_]

    def traffic(self) -> Traffic:
        """Return what it holds, sifted as a bag's messages are."""
        held = self._held
        traffic, heard = Traffic(held.scenario, held.prefix, held.gate, held.start), []
        for shelf in held.shelves():
            for message, time in (each for t, sent in shelf.items() if t >= 0 for each in sent):
                traffic.file(message, time)
                if type(message) is Status:
                    heard.append(Heard(message, time / 1e9, None))
        orders = self.evictions.orders.items()
        traffic.evictions = [(order, int(self.evictions.came[name])) for name, order in orders]
        traffic.sift(Claims(heard, traffic.voters), is_clocked=False)
        return traffic

    def _is_now(self, round_: int) -> bool:
        return round_ >= -1 and abs(round_ - self.round) <= self._slack

    def _file(self, message: Any, time: int) -> None:
        sent = self._held.rounds_of(message).setdefault(message.round, [])
        is_state, is_early = isinstance(message, State), message.round > self.round + 1
        # Robots drop what comes early, so that must keep out neither its own copy nor another.
        if sum(message == other for other, _ in sent) > (is_state and not is_early):
            return
        if type(message) is Status and sent and message.clock < sent[-1][0].clock:
            return
        if type(message) in (Status, Driving):
            # These come each second, however long a round is.
            del sent[: 1 - _KEPT]
        # Repeats of one value must not keep another out.
        is_new = is_state and all(message.values != m.values for m, _ in sent)
        if len(sent) < (_KEPT // 2 if is_early else _KEPT * (1 + is_new)):
            sent.append((message, time))

"""A normal robot's state machine: it keeps a round's messages, and asks its algorithm.

The caller says when a round begins and ends, hands over what arrives, and sends what comes back.

Invariants:
- A sender has one vote and one value a round. The first valid one stands.
- A vote counts only with its sender's value, so an active follower holds 2F+1 values.
- Nothing counts before the round's neighbour list has come, and then only from those on it.
- A robot without a state sends none, and takes its first from others: never from a file.
- Messages are held for this round and the next, so memory is bounded by the fleet's size.
"""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field

from bpmsr_ros.errors import PluginError
from bpmsr_ros.protocol.algorithms.vouching import vouched
from bpmsr_ros.protocol.messages import Activation, Message, Neighbors, RoundResult, State, Vector
from bpmsr_ros.protocol.reference import sent_in
from bpmsr_ros.protocol.settings import Settings

#: The reason for dropping the values on which a user's own rule failed.
PLUGIN_FAILED = "plugin_failed"


def is_valid(values: Vector, dimension: int) -> bool:
    return len(values) == dimension and all(map(math.isfinite, values))


class Robot:
    """What leaders, followers and adversaries have in common: a name and a round."""

    def __init__(self, name: str, life: int) -> None:
        self.name = name
        self.life = life
        self.round = -1
        #: Messages refused in this round, by reason. The caller adds those it refuses itself.
        self.dropped: Counter[str] = Counter()
        #: The latest failure of a plug-in, for the caller to take and tell.
        self.failure: PluginError | None = None

    def begin(self, round_: int) -> list[Message]:
        """Enter a round, which need not be the next, and return what to send."""
        if round_ <= self.round:
            self.life += 1
        self.round = round_
        return []

    def receive(self, message: Message) -> list[Message]:
        """Take one message, and return what to send because of it."""
        return []

    def end(self) -> RoundResult | None:
        """Close the round with what has arrived. None if the robot has nothing to account for."""
        return None

    def helpers(self) -> list[str]:
        """Return the neighbours that gave it what it needs in this round, the earliest first."""
        return []

    def is_served(self) -> bool:
        """Tell whether it has heard enough in this round."""
        return True

    def _is_due(self, round_: int, is_open: bool) -> bool:
        """Tell whether it holds messages of this round. If not, the message counts as dropped."""
        if round_ == self.round + 1 or (round_ == self.round and is_open):
            return True
        self._drop("late" if round_ <= self.round else "early")
        return False

    def _drop(self, reason: str) -> list[Message]:
        self.dropped[reason] += 1
        return []

    def _share(self, values: Vector) -> list[Message]:
        return [
            Activation(self.name, self.round),
            State(self.name, self.round, values, life=self.life),
        ]

    def _take_dropped(self) -> tuple[tuple[str, int], ...]:
        counts = tuple(self.dropped.items())
        self.dropped.clear()
        return counts


@dataclass(slots=True)
class _Inbox:
    """One round's messages. The dicts keep the order of arrival."""

    hears: Container[str] | None = None
    votes: dict[str, None] = field(default_factory=dict)
    values: dict[str, Vector] = field(default_factory=dict)


class Follower(Robot):
    """A follower. ``fleet`` gives each robot's place in the fleet's order.

    With ``hears_all``, the radio decides and no neighbour list is awaited. An empty ``state``
    is that of a robot which started after round 0.
    """

    def __init__(
        self,
        name: str,
        settings: Settings,
        state: Vector,
        fleet: Mapping[str, int],
        life: int = 0,
        hears_all: bool = False,
    ) -> None:
        super().__init__(name, life)
        self.settings = settings
        self.state = state
        self.active = False
        self._fleet = fleet
        self._default_hears = fleet if hears_all else None
        self._open = False
        self._now = _Inbox()
        self._next = _Inbox(self._default_hears)
        # What counts towards the update. With a window, it outlives the round.
        self._voters: set[str] = set()
        self._heard: dict[str, Vector] = {}
        self._heard_in: dict[str, int] = {}
        self._support = 0
        self._sent = state
        # Without a state: the value to start from if it activates, and whether it just has.
        self._first: Vector | None = None
        self._joined = False

    def begin(self, round_: int) -> list[Message]:
        algorithm = self.settings.algorithm
        oldest = algorithm.oldest(round_)
        if not oldest <= self.round < round_:
            self._heard, self._voters, self._support, self.active = {}, set(), 0, False
            self._first = None
        elif algorithm.updates(self.round):
            # The window slides.
            self._heard = {n: got for n, got in self._heard.items() if self._heard_in[n] >= oldest}
            self.active = False
        self._now = self._next if round_ == self.round + 1 else _Inbox(self._default_hears)
        self._next = _Inbox(self._default_hears)
        self._open, self._joined = True, False
        super().begin(round_)
        return (self._share(self._sent) if self.active else []) + self._count_waiting()

    def receive(self, message: Message) -> list[Message]:
        if not isinstance(message, State | Activation | Neighbors):
            return []
        if message.addressee and message.addressee != self.name:
            return []
        if not self._is_due(message.round, self._open):
            return []
        inbox = self._now if message.round == self.round else self._next

        if isinstance(message, Neighbors):
            if inbox.hears is not None:
                return self._drop("duplicate")
            inbox.hears = frozenset(message.hears)
            return self._count_waiting() if inbox is self._now else []

        sender = message.sender
        if sender == self.name or sender not in self._fleet:
            return self._drop("unknown")
        if isinstance(message, Activation):
            if sender in inbox.votes:
                return self._drop("duplicate")
            inbox.votes[sender] = None
            return self._count((sender,), ()) if inbox is self._now else []
        if not is_valid(message.values, self.settings.dimension):
            return self._drop("malformed")
        if sender in inbox.values:
            return self._drop("duplicate")
        inbox.values[sender] = message.values
        return self._count((), ((sender, message.values),)) if inbox is self._now else []

    def end(self) -> RoundResult:
        before, algorithm = self.state, self.settings.algorithm
        if self.active and algorithm.updates(self.round):
            self.state = self.updated()
        self._open = False
        hears = self._now.hears or ()
        return RoundResult(
            self.name,
            self.round,
            self.life,
            self.active,
            before,
            self.state,
            tuple([name for name in self._now.votes if name in hears]),
            tuple([item for item in self._now.values.items() if item[0] in hears]),
            self._take_dropped(),
            self._joined,
        )

    def updated(self) -> Vector:
        """Return the update on what it holds now. If a plug-in fails, that is the state it sent."""
        senders = sorted(self._heard, key=self._fleet.__getitem__)
        try:
            return self.settings.algorithm.update(self._sent, [self._heard[n] for n in senders])
        except PluginError as error:
            self.failure = error.at(self.name, self.round)
            self.dropped[PLUGIN_FAILED] += len(senders)
            return self._sent

    def replay(self, result: RoundResult) -> RoundResult:
        """Run the round that ``result`` describes, on the inputs that it claims."""
        self.state = self._sent = () if result.joined else result.before
        self.active &= bool(self.state)
        self.begin(result.round)
        # An algorithm that is always active sits a round out only for want of a list or a state.
        if result.active or not result.before or self.settings.algorithm.threshold:
            self._now = _Inbox(self._fleet, dict.fromkeys(result.votes), dict(result.inputs))
            self._count_waiting()
        return self.end()

    def helpers(self) -> list[str]:
        votes = Activation in self.settings.algorithm.listens_to
        heard = [name for name in self._now.values if name in self._heard]
        return [name for name in heard if name in self._voters or not votes]

    def is_served(self) -> bool:
        return self.active

    def _count_waiting(self) -> list[Message]:
        return self._count(self._now.votes, self._now.values.items())

    def _count(self, votes: Iterable[str], values: Iterable[tuple[str, Vector]]) -> list[Message]:
        hears, heard = self._now.hears, self._heard
        if hears is None:
            return []
        was_active = self.active
        for sender in votes:
            if sender in hears and sender not in self._voters:
                self._voters.add(sender)
                self._support += sender in heard
        self._try_to_activate()
        for sender, value in values:
            if sender in hears:
                self._support += sender not in heard and sender in self._voters
                heard[sender], self._heard_in[sender] = value, self.round
                self._try_to_activate()
        return self._share(self._sent) if self.active and not was_active else []

    def _try_to_activate(self) -> None:
        if self.active:
            return
        algorithm, received = self.settings.algorithm, self._heard.values()
        if not self.state:
            self._first = self._first or vouched(received, algorithm.max_adversaries)
        own = self.state or self._first
        if own and (sent := algorithm.activate(own, received, self._support)):
            if not self.state:
                self.state, self._joined = own, True
            self._sent, self.active = sent, True


class Leader(Robot):
    """Always active, with x[t+1] = reference(t). Silent while there is no reference yet.

    Until there is one, it goes by what ``peers`` hears: a follower whose fleet is the leaders.
    """

    def __init__(
        self,
        name: str,
        reference: Callable[[int], Vector | None],
        life: int = 0,
        peers: Follower | None = None,
    ) -> None:
        super().__init__(name, life)
        self._reference, self._peers = reference, peers
        self.state: Vector | None = None

    def begin(self, round_: int) -> list[Message]:
        if self.state is None or round_ != self.round + 1:
            self.state = sent_in(self._reference, round_) or self.state
        super().begin(round_)
        if self._peers:
            self._peers.begin(round_)
        return [] if self.state is None else self._share(self.state)

    def receive(self, message: Message) -> list[Message]:
        if self._peers:
            self._peers.receive(message)
        return []

    def end(self, heard: Vector | None = None) -> RoundResult | None:
        """``heard`` is what the other leaders agree on, where it has no ``peers`` to tell."""
        heard = self._peers.end().after if self._peers else heard
        before, after = self.state, self._reference(self.round) or heard or None
        self.state = after
        if before is None or after is None:
            return None
        return RoundResult(
            self.name, self.round, self.life, True, before, after, dropped=self._take_dropped()
        )

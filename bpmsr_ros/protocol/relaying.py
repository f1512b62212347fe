"""A robot's state machine where the leaders' signed words are passed on.

Invariants:
- It holds one word for each leader, which it has checked, and replaces it only by a later round's.
  So it checks and passes on each word once, however many neighbours bring it.
- Each round begins with sending all that it holds, so that words cross links which are new.
- A follower never changes its value on a word from before the ones that it last went by.
"""

from collections.abc import Callable, Collection, Container
from dataclasses import dataclass, field, replace
from typing import Any

from bpmsr_ros.protocol.algorithms.vouching import agreed
from bpmsr_ros.protocol.messages import Message, Neighbors, Relay, RoundResult, State, Vector, Word
from bpmsr_ros.protocol.robot import Leader, Robot, is_valid
from bpmsr_ros.protocol.settings import Settings
from bpmsr_ros.protocol.wire import Notary


@dataclass(slots=True)
class _Inbox:
    """One round's news, until the round has begun and its neighbour list has come."""

    hears: Container[str] | None
    senders: dict[str, None] = field(default_factory=dict)
    #: For each leader, its newest word and who has brought that.
    news: dict[str, tuple[Word, dict[str, None]]] = field(default_factory=dict)


class Carrier(Robot):
    """What leaders and followers do alike. Given ``hears_all``, it hears those without a list."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        leaders: Collection[str],
        notary: Notary,
        life: int = 0,
        hears_all: Container[str] | None = None,
    ) -> None:
        super().__init__(name, life)
        self.settings, self._leaders, self._notary = settings, leaders, notary
        self.words: dict[str, Word] = {}
        self._default_hears, self._open = hears_all, False
        self._now, self._next = _Inbox(None), _Inbox(hears_all)
        self._bringers: dict[str, None] = {}

    def begin(self, round_: int) -> list[Message]:
        return self._enter(round_, None)

    def receive(self, message: Message) -> list[Message]:
        if not isinstance(message, Relay | Neighbors) or message.addressee not in ("", self.name):
            return []
        if not self._is_due(message.round, self._open):
            return []
        inbox = self._now if message.round == self.round else self._next
        if isinstance(message, Relay):
            self._file(message, inbox)
        elif inbox.hears is None:
            inbox.hears = frozenset(message.hears)
        else:
            return self._drop("duplicate")
        return self._pass_on(self._take_news()) if inbox is self._now else []

    def helpers(self) -> list[str]:
        return list(self._bringers)

    def is_served(self) -> bool:
        return self._decision(0) is not None

    def _enter(self, round_: int, own: Word | None) -> list[Message]:
        good = range(self.settings.algorithm.oldest(round_), round_ + 1)
        self.words = {leader: word for leader, word in self.words.items() if word.round in good}
        self.words |= {self.name: own} if own else {}
        self._now = self._next if round_ == self.round + 1 else _Inbox(self._default_hears)
        self._next, self._open, self._bringers = _Inbox(self._default_hears), True, {}
        super().begin(round_)
        self._take_news()
        return self._pass_on(list(self.words.values()))

    def _file(self, relay: Relay, inbox: _Inbox) -> None:
        if inbox.hears is not None and relay.sender not in inbox.hears:
            return
        inbox.senders[relay.sender] = None
        oldest = self.settings.algorithm.oldest(relay.round)
        for word in relay.words[: len(self._leaders)]:
            if word.sender not in self._leaders:
                self._drop("unknown")
                continue
            waiting, bringers = inbox.news.get(word.sender, (None, {}))
            known = waiting or self.words.get(word.sender)
            if word == waiting:
                bringers[relay.sender] = None
            elif word.sender == self.name or (known and word.round <= known.round):
                continue
            elif not oldest <= word.round <= relay.round:
                self._drop("late" if word.round < oldest else "early")
            elif not is_valid(word.values, self.settings.dimension):
                self._drop("malformed")
            elif self._notary.verify(word):
                inbox.news[word.sender] = word, {relay.sender: None}
            else:
                # No normal robot sent this, so the rest of it is not worth checking.
                self._drop("forged")
                return

    def _take_news(self) -> list[Word]:
        hears, taken = self._now.hears, []
        if hears is None:
            return []
        for leader, (word, bringers) in self._now.news.items():
            held, bringer = self.words.get(leader), next((n for n in bringers if n in hears), None)
            if bringer and (held is None or held.round < word.round):
                self.words[leader], self._bringers[bringer] = word, None
                taken.append(word)
        self._now.news.clear()
        return taken

    def _pass_on(self, words: list[Word]) -> list[Message]:
        return [Relay(self.name, self.round, tuple(words))] if words else []

    def _decision(self, floor: int) -> tuple[Vector, int] | None:
        counted = [(word.round, word.values) for word in self.words.values() if word.round >= floor]
        return self.settings.algorithm.decide(counted)

    def _close(self, result: RoundResult, floor: int) -> RoundResult:
        """End the round, and add to its report what was heard."""
        self._open, hears = False, self._now.hears or ()
        return replace(
            result,
            votes=tuple([name for name in self._now.senders if name in hears]),
            inputs=tuple([(leader, word.values) for leader, word in self.words.items()]),
            dropped=result.dropped + self._take_dropped(),
            signed=tuple([word.round for word in self.words.values()]),
            floor=floor,
        )


class RelayFollower(Carrier):
    """An empty ``state`` is that of a robot which started after round 0."""

    def __init__(self, state: Vector, *carrier: Any) -> None:
        super().__init__(*carrier)
        self.state = state
        #: The first round whose words can change its value.
        self.floor = 0

    def begin(self, round_: int) -> list[Message]:
        # A clock that was ahead must not shut out all that comes until it has caught up.
        self.floor = min(self.floor, round_)
        return super().begin(round_)

    def end(self) -> RoundResult:
        before, floor, decision = self.state, self.floor, self._decision(self.floor)
        # Words from before the floor can confirm its value, though they cannot change it.
        confirmed = self._decision(0)
        decision = confirmed if confirmed and confirmed[0] == before else decision
        if decision:
            self.state, self.floor = decision[0], max(floor, decision[1])
        result = RoundResult(
            self.name, self.round, self.life, bool(decision), before or self.state, self.state
        )
        return self._close(replace(result, joined=bool(decision) and not before), floor)

    def replay(self, result: RoundResult) -> RoundResult:
        """Run the round that ``result`` describes, on the words that it claims."""
        claimed = zip(result.inputs, result.signed, strict=False)
        self.words = {n: Word(n, t, values) for (n, values), t in claimed if n in self._leaders}
        self.state, self.floor = () if result.joined else result.before, result.floor or 0
        self.round = result.round
        return self.end()


class RelayLeader(Carrier):
    """``leader`` keeps the reference. Until it has one, it takes what F+1 others send at once."""

    def __init__(self, leader: Leader, *carrier: Any) -> None:
        super().__init__(*carrier)
        self.leader = leader

    @property
    def state(self) -> Vector | None:
        return self.leader.state

    def begin(self, round_: int) -> list[Message]:
        said = self.leader.begin(round_)
        own = self._notary.sign(said[-1]) if said and isinstance(said[-1], State) else None
        return said + self._enter(round_, own)

    def end(self) -> RoundResult | None:
        # Only this round's: an older word, signed anew, would bring an old reference back.
        now = [
            w.values for w in self.words.values() if w.round == self.round and w.sender != self.name
        ]
        result = self.leader.end(agreed(now, self.settings.max_adversaries))
        self._open = False
        return result and self._close(result, 0)


def smuggler(
    name: str, leaders: Collection[str], notary: Notary
) -> Callable[[list[Message], int], list[Message]]:
    """Return what turns a liar's states into relays: of its own word, or of altered ones."""

    def smuggle(messages: list[Message], round_: int) -> list[Message]:
        relays: list[Message] = []
        for state in [message for message in messages if isinstance(message, State)]:
            names = leaders if state.sender == name and name not in leaders else [state.sender]
            words = tuple([notary.sign(replace(state, sender=leader)) for leader in names])
            relays.append(Relay(name, round_, words, state.addressee))
        return relays

    return smuggle

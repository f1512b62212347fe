"""An adversary's state machine. It sees every neighbour list and estimate in the fleet."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from bpmsr_ros.protocol.attacks import Attack, Tactics
from bpmsr_ros.protocol.messages import Activation, Estimate, Message, Neighbors, State, Vector
from bpmsr_ros.protocol.robot import Robot, is_valid


class Adversary(Robot):
    """Attacks the followers in ``victims``, which maps each to its initial state."""

    def __init__(
        self,
        name: str,
        attack: Attack,
        tactics: Tactics,
        victims: dict[str, Vector],
        leaders: Collection[str],
        hears_all: bool = False,
    ) -> None:
        super().__init__(name, life=0)
        self.attack = attack
        #: The other names that it speaks under.
        self.aliases = [n for n in leaders if n != name] if attack.kind == "impersonate" else []
        self._tactics = tactics
        self._places = {robot: place for place, robot in enumerate(tactics.names)}
        self._hears_all = hears_all
        self._states = np.zeros((len(tactics.names), tactics.dimension))
        for victim, state in victims.items():
            self._states[self._places[victim]] = state
        self._state_round = dict.fromkeys(victims, 0)
        self._listeners: dict[int, set[str]] = {}
        self._served: set[str] = set()

    @property
    def tells_each(self) -> bool:
        """Whether it addresses receivers one by one, and so must know who they are."""
        varies = self.attack.kind in ("sine", "random", "stealthy")
        return varies or self.attack.activation == "random"

    def forge(self, round_: int) -> list[Message]:
        """Return its messages under the leaders' names. Sent a round early, they come first."""
        forged: list[Message] = []
        for alias in self.aliases:
            forged += [Activation(alias, round_), State(alias, round_, self.attack.value)]
        return forged

    def begin(self, round_: int) -> list[Message]:
        super().begin(round_)
        self._served.clear()
        self._listeners = {t: who for t, who in self._listeners.items() if t == round_}
        if self._hears_all:
            self._listeners[round_] = set(self._state_round)
        lies = self._serve(self._listeners.get(round_, ())) if self.tells_each else self._tell([""])
        # The lies follow the flood, so that a full queue cannot push them out.
        return self._flood() + lies + self.forge(round_ + 1)

    def receive(self, message: Message) -> list[Message]:
        if isinstance(message, Neighbors) and message.addressee in self._state_round:
            current = max(self.round, 0) <= message.round <= self.round + 1
            if current and self.name in message.hears:
                self._listeners.setdefault(message.round, set()).add(message.addressee)
                return self._serve([message.addressee])
        elif (
            isinstance(message, Estimate)
            and message.sender in self._state_round
            and is_valid(message.values, self._tactics.dimension)
        ):
            self._states[self._places[message.sender]] = message.values
            self._state_round[message.sender] = message.round + 1
            return self._serve([message.sender])
        return []

    def _serve(self, candidates: Iterable[str]) -> list[Message]:
        listeners = self._listeners.get(self.round, ())
        due = sorted(n for n in candidates if n in listeners and n not in self._served)
        if self.attack.kind == "stealthy":
            due = [n for n in due if self._state_round[n] >= self.round]
        self._served.update(due)
        return self._tell(due) if due and self.tells_each else []

    def _tell(self, addressees: list[str]) -> list[Message]:
        attack, name, now = self.attack, self.name, self.round
        if attack.kind == "silent":
            return []
        receivers = np.array([self._places.get(addressee, 0) for addressee in addressees])
        senders = np.full_like(receivers, self._places[name])
        votes = self._tactics.votes(attack, now, senders, receivers)
        sent: list[Message] = [
            Activation(name, now, addressee)
            for addressee, vote in zip(addressees, votes, strict=True)
            if vote
        ]
        if attack.kind == "malformed":
            return sent + [State(name, now, bad, to) for to in addressees for bad in self._junk()]
        if attack.kind == "stale" and now >= attack.lag:
            then = now - attack.lag
            old = self._tactics.values(attack, then, senders, receivers, self._states)[0]
            sent.append(State(name, then, tuple(old.tolist())))
        values = self._tactics.values(attack, now, senders, receivers, self._states).tolist()
        return sent + [
            State(name, now, tuple(value), addressee)
            for addressee, value in zip(addressees, values, strict=True)
        ]

    def _junk(self) -> list[Vector]:
        size = self._tactics.dimension
        return [(math.nan,) * size, (math.inf,) * size, (0.0,) * (size + 1), ()]

    def _flood(self) -> list[Message]:
        """Return repeats, messages for far rounds, and messages under made-up names."""
        if self.attack.kind != "flood":
            return []
        name, now, value = self.name, self.round, self.attack.value
        shapes = (
            lambda _: State(name, now, value),
            lambda i: State(name, now + 2 + i, value),
            lambda i: State(f"ghost_{now}_{i}", now, value),
        )
        return [shapes[i % 3](i) for i in range(self.attack.count)]

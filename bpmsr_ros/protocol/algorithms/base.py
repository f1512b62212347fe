"""What an algorithm must say: to a robot, to the simulator, to ``check`` and to the audit."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.protocol.algorithms.heard import Heard
from bpmsr_ros.protocol.messages import Activation, Relay, State, Vector

#: For some robots: who hears each of them, end to end, and how many do for each.
Audience = Callable[[Ints], tuple[Ints, Ints]]


@dataclass(frozen=True)
class Theorem:
    """Which followers surely converge. *Trusted* are normal leaders and such followers."""

    statement: str  # for the user, as one sentence without its full stop
    #: Trusted robots that a follower must hear at once.
    needs: int
    #: The same whoever is compromised, counting all leaders as trusted. None if none is enough.
    needs_any_adversary: int | None
    #: Untrusted robots that a follower may hear at once, where those speak too.
    outvotes: int = 0


@dataclass(frozen=True)
class Algorithm:
    """The defaults are those of a follower that is always active, and of which nothing is known."""

    max_adversaries: int = 0  # the paper's F: the most adversaries that any normal robot hears
    window: int = 1  # rounds, for the algorithms that have one
    name: str = ""

    #: The window that a comparison gives it, if the scenario has none.
    usual_window: ClassVar[int] = 1
    #: It updates as it activates, and sends the new state in the same round.
    relays: ClassVar[bool] = False
    #: Robots pass on the leaders' signed words, and no values of their own. That needs keys, and F
    #: then bounds only the compromised leaders.
    signs: ClassVar[bool] = False
    #: False for a name whose code is not at hand.
    runs: ClassVar[bool] = True

    # One robot's round.

    @property
    def threshold(self) -> int:
        """Active in-neighbours without which a follower does not activate."""
        return 0

    @property
    def listens_to(self) -> tuple[type, ...]:
        """The kinds of message that it needs of a neighbour."""
        return (Relay,) if self.signs else (State,)

    @property
    def speech(self) -> tuple[type, ...]:
        """The kinds of message that a robot has a topic for, to its neighbours."""
        return (Activation, State, Relay) if self.signs else (Activation, State)

    def activate(self, own: Vector, received: Collection[Vector], support: int) -> Vector | None:
        """Return the state to send if the follower activates now. Asked after each arrival.

        ``received`` is in order of arrival, and ``support`` of its senders said they are active.
        """
        return own if support >= self.threshold else None

    def update(self, sent: Vector, received: Sequence[Vector]) -> Vector:
        """Return an active follower's next state. ``received`` is in the fleet's order."""
        return sent

    def decide(self, words: Sequence[tuple[int, Vector]]) -> tuple[Vector, int] | None:
        """If it ``signs``: return the value that some leaders' rounds and values give, if any.

        With it comes a round by which a normal leader had sent that value, or all that it rests on.
        """
        raise NotImplementedError

    # Which rounds count together.

    @property
    def block(self) -> int:
        """Rounds from one update to the next."""
        return 1

    @property
    def memory(self) -> int:
        """Rounds for which a received value can count."""
        return self.block

    def oldest(self, round_: int) -> int:
        """Return the first round whose messages still count in this one."""
        return round_ - round_ % self.block - (self.memory - self.block)

    def updates(self, round_: int) -> bool:
        return (round_ + 1) % self.block == 0

    # Optional twins for a whole fleet. A test holds them equal to the above, to the bit.

    def update_all(self, own: Floats, table: Floats, heard: Heard) -> Floats | None:
        """Return ``update`` of each row of ``own``, or None to be asked robot by robot."""
        return None

    def relay_all(
        self, audience: Audience, receivers: Ints, values: Floats, states: Floats, followers: Bools
    ) -> tuple[Bools, Floats]:
        """If it ``relays``: spread the first ``values``; return who took one, and the states."""
        raise NotImplementedError

    # What can be said of it in advance.

    @property
    def theorem(self) -> Theorem | None:
        return None

    @property
    def moves_on(self) -> int:
        """Values without which no update changes a follower's state."""
        return 1

    @property
    def links_needed(self) -> int:
        """Links to normal robots without which a follower in a formation is lost."""
        # An algorithm that activates everyone gets BP-MSR's, so that a comparison is fair.
        return self.threshold or 2 * self.max_adversaries + 1

    def cautions(self, leaders: int) -> list[str]:
        """Return what is likely to disappoint with this many leaders."""
        return []

    # What an audit may expect of a robot, whatever it reports.

    def furthest(self, own: float, others: float, size: int) -> float:
        """Return the most that a component can be after an active round, in a fleet of ``size``.

        All but F of the values that the robot heard are at most ``others``.
        """
        return math.inf

    @property
    def is_bounded(self) -> bool:
        """Whether ``could_move`` holds although F of the values that it heard are unknown."""
        return False

    def could_move(self, before: float, after: float, low: float, high: float) -> bool:
        """Tell whether a component can go so, when the known values span ``low`` to ``high``."""
        return min(low, before) <= after <= max(high, before)

    # How it is told apart.

    @property
    def label(self) -> str:
        return self.name + (f" (window {self.window})" if self.memory > 1 else "")

    @property
    def agreed_window(self) -> int:
        """The window that all robots must share. Where it has no effect, they need not."""
        return self.memory

    @property
    def fingerprint(self) -> str:
        """Of a plug-in's code, which unlike ours may differ from one machine or day to the next."""
        return ""

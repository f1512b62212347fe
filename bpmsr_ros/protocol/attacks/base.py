"""What an attack must say. The node and the simulator both ask here, so they tell the same lies."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.protocol.messages import Message, State, Vector
from bpmsr_ros.protocol.reference import sent_in

ACTIVATIONS = ("always", "never", "random")
MOTIONS = ("place", "still", "lure")


@dataclass
class Knowledge:
    """What every adversary knows of the run. Robots are given by their place in the fleet."""

    names: Sequence[str]
    dimension: int
    seed: int
    #: The reference as the scenario has it, and as the leaders do. They differ if it is live.
    planned: Callable[[int], Vector | None]
    reference: Callable[[int], Vector | None]
    _numbers: dict[int, int] = field(default_factory=dict)

    def number(self, place: int) -> int:
        """Return the number that ends a robot's name, or else its place."""
        if place not in self._numbers:
            digits = re.search(r"[0-9]+$", self.names[place])
            self._numbers[place] = int(digits[0]) if digits else place
        return self._numbers[place]

    def planned_for(self, round_: int) -> Vector:
        """Return what the leaders send in a round as planned; zeros if the plan does not say."""
        return sent_in(self.planned, round_) or (0.0,) * self.dimension


@dataclass(frozen=True)
class Links:
    """The links that carry an adversary's word in one round."""

    known: Knowledge
    round: int
    senders: Ints
    receivers: Ints
    states: Floats  # of every robot, as the round begins

    def all(self, values: Any) -> Floats:
        """Return ``values`` as a row for each link."""
        return np.full((len(self.receivers), self.known.dimension), values, dtype=float)

    @property
    def seed(self) -> int | Ints:
        return self.known.seed

    @property
    def held(self) -> Floats:
        """The receivers' states."""
        return self.states[self.receivers]

    def planned(self, round_: int) -> Vector | Floats:
        """Return what the scenario has the leaders send in a round."""
        return self.known.planned_for(round_)

    def draws(self, purpose: str, *keys: Ints) -> Floats:
        """Return a row of random numbers for each link."""
        ends = self.senders[:, None], self.receivers[:, None]
        return uniform(self.seed, purpose, self.round, *ends, *keys)


@dataclass(frozen=True)
class Attack:
    """Every attack holds every parameter, so that a sweep can change the attack alone."""

    name: str = ""
    activation: str = "always"
    motion: str = "place"
    begin: int = 0  # the first round in which it attacks
    end: float = math.inf  # the first in which it is honest again
    value: Vector = ()  # constant, flood, impersonate
    amplitude: float = 1000.0  # sine
    period: float = 10 * math.pi  # sine: rounds
    bounds: tuple[float, float] = (-1000.0, 1000.0)  # random
    lag: int = 10  # stale: rounds
    count: int = 200  # flood: messages a round
    options: Mapping[Any, Any] = field(default_factory=dict, hash=False)  # plug-ins

    #: A scenario must give ``value``.
    needs_value: ClassVar[bool] = False
    #: Its value depends on the receiver, or on the receiver's state.
    varies: ClassVar[bool] = False
    reads_states: ClassVar[bool] = False
    #: It also sends ``value`` under every leader's name.
    forges: ClassVar[bool] = False
    #: A plot of the states shows what it tells one follower, as the paper's does.
    is_drawn: ClassVar[bool] = False
    #: False for a name whose code is not at hand.
    runs: ClassVar[bool] = True

    def is_on(self, round_: int) -> bool:
        return self.begin <= round_ < self.end

    def keeps_place(self, round_: int) -> bool:
        """Whether its robot drives as a normal one does after this round, link keeping included."""
        return self.motion == "place" or not self.is_on(round_)

    @property
    def pauses(self) -> bool:
        """Whether there are rounds in which its robot is honest."""
        return self.begin > 0 or self.end < math.inf

    @property
    def tells_each(self) -> bool:
        """Whether it addresses receivers one by one, and so must know who they are."""
        return self.varies or self.activation == "random"

    @property
    def fingerprint(self) -> str:
        """Of a plug-in's code."""
        return ""

    def values(self, links: Links) -> Floats:
        """Return a row for each link: the value that its receiver accepts, or NaN for none."""
        return links.all(self.value)

    def votes(self, links: Links) -> Bools:
        """Return, for each link, whether the adversary claims to be active on it."""
        if self.activation == "random":
            return links.draws("vote")[:, 0] < 0.5
        return np.full(len(links.receivers), self.activation == "always")

    def states(self, name: str, addressee: str, links: Links, value: Vector | None) -> list[State]:
        """Return the messages that carry one link's ``value``. Without any, no vote is sent."""
        return [] if value is None else [State(name, links.round, value, addressee)]

    def noise(self, name: str, round_: int, known: Knowledge) -> list[Message]:
        """Return what it sends first in a round, to everyone, and which changes no one's state."""
        return []

    def aim(self, known: Knowledge, round_: int, place: int) -> Vector | None:
        """Return the formation's centre that its robot drives by after a round. None is to stay."""
        reference = known.reference(round_)
        if self.motion != "lure" or reference is None:
            return reference if self.motion == "place" else None
        own = np.array([place])
        states = np.broadcast_to(reference, (len(known.names), known.dimension))
        return as_vector(self.values(Links(known, round_, own, own, states))[0])


def as_vector(row: Floats) -> Vector | None:
    """Return a row of ``Attack.values``, or None for silence."""
    return None if math.isnan(row[0]) else tuple(row.tolist())

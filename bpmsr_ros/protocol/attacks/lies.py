"""Attacks that keep to the protocol, and only lie about the value."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.attacks.base import Attack, Knowledge, Links
from bpmsr_ros.protocol.messages import Message, State


@dataclass(frozen=True)
class Sine(Attack):
    """The paper's attack, by default 1000 sin((t + j) / 5) to robot j."""

    name: str = "sine"
    varies: ClassVar[bool] = True
    is_drawn: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        scale, number = self.period / math.tau, links.known.number
        receivers = links.receivers.tolist()
        # math.sin, since NumPy's differs in the last bit from one processor to another.
        wave = {j: math.sin((links.round + number(j)) / scale) for j in set(receivers)}
        return links.all(self.amplitude * np.array([wave[j] for j in receivers])[:, None])


@dataclass(frozen=True)
class Constant(Attack):
    name: str = "constant"
    needs_value: ClassVar[bool] = True


@dataclass(frozen=True)
class Random(Attack):
    name: str = "random"
    varies: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        low, high = self.bounds
        return low + (high - low) * links.draws("lie", np.arange(links.known.dimension))


@dataclass(frozen=True)
class Stealthy(Attack):
    """A value equal to the receiver's own is never trimmed, and dilutes every true one."""

    name: str = "stealthy"
    varies: ClassVar[bool] = True
    reads_states: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        return links.held


@dataclass(frozen=True)
class Stale(Attack):
    """What the leaders sent ``lag`` rounds ago, and its own message of that round again."""

    name: str = "stale"

    def values(self, links: Links) -> Floats:
        return links.all(links.planned(links.round - self.lag))

    def noise(self, name: str, round_: int, known: Knowledge) -> list[Message]:
        then = round_ - self.lag
        if then < self.begin:
            return []
        return [State(name, then, known.planned_for(then - self.lag))]

"""Attacks that keep to the protocol, and only lie about the value."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.attacks.base import Attack, Knowledge, Links
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.protocol.messages import Message, State, Vector
from bpmsr_ros.protocol.reference import sent_in


@dataclass(frozen=True)
class Sine(Attack):
    """The paper's attack, by default 1000 sin((t + j) / 5) to robot j."""

    name: str = "sine"
    varies: ClassVar[bool] = True
    is_drawn: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        scale, phases = self.period / math.tau, map(links.known.number, links.receivers.tolist())
        # math.sin, since NumPy's differs in the last bit from one processor to another.
        wave = [self.amplitude * math.sin((links.round + phase) / scale) for phase in phases]
        return links.all(np.array(wave)[:, None])


@dataclass(frozen=True)
class Constant(Attack):
    name: str = "constant"
    needs_value: ClassVar[bool] = True


@dataclass(frozen=True)
class Random(Attack):
    name: str = "random"
    varies: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        (low, high), known = self.bounds, links.known
        keys = (links.senders[:, None], links.receivers[:, None], np.arange(known.dimension))
        return low + (high - low) * uniform(known.seed, "lie", links.round, *keys)


@dataclass(frozen=True)
class Stealthy(Attack):
    """A value equal to the receiver's own is never trimmed, and dilutes every true one."""

    name: str = "stealthy"
    varies: ClassVar[bool] = True
    reads_states: ClassVar[bool] = True

    def values(self, links: Links) -> Floats:
        return links.states[links.receivers]


@dataclass(frozen=True)
class Stale(Attack):
    """What the leaders sent ``lag`` rounds ago, and its own message of that round again."""

    name: str = "stale"

    def values(self, links: Links) -> Floats:
        return links.all(self._old(links.known, links.round))

    def noise(self, name: str, round_: int, known: Knowledge) -> list[Message]:
        then = round_ - self.lag
        return [State(name, then, self._old(known, then))] if then >= self.begin else []

    def _old(self, known: Knowledge, round_: int) -> Vector:
        return sent_in(known.planned, round_ - self.lag) or (0.0,) * known.dimension

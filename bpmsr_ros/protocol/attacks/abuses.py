"""Attacks on the protocol itself: silence, junk, floods and forgeries."""

import math
from dataclasses import dataclass
from typing import ClassVar

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.attacks.base import Attack, Knowledge, Links
from bpmsr_ros.protocol.attacks.lies import Constant
from bpmsr_ros.protocol.messages import Message, State, Vector


@dataclass(frozen=True)
class Silent(Attack):
    name: str = "silent"

    def values(self, links: Links) -> Floats:
        return links.all(math.nan)


@dataclass(frozen=True)
class Malformed(Silent):
    """No value that it sends is accepted, so none of its activations counts either."""

    name: str = "malformed"

    def states(self, name: str, addressee: str, links: Links, value: Vector | None) -> list[State]:
        size = links.known.dimension
        junk = [(math.nan,) * size, (math.inf,) * size, (0.0,) * (size + 1), ()]
        return [State(name, links.round, bad, addressee) for bad in junk]


@dataclass(frozen=True)
class Flood(Attack):
    """``value``, among repeats, messages for far rounds, and messages under made-up names."""

    name: str = "flood"

    def noise(self, name: str, round_: int, known: Knowledge) -> list[Message]:
        shapes = (
            lambda _: State(name, round_, self.value),
            lambda i: State(name, round_ + 2 + i, self.value),
            lambda i: State(f"ghost_{round_}_{i}", round_, self.value),
        )
        return [shapes[i % 3](i) for i in range(self.count)]


@dataclass(frozen=True)
class Impersonate(Constant):
    name: str = "impersonate"
    forges: ClassVar[bool] = True

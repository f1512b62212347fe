"""What an adversary tells each receiver. The node and the simulator both ask here."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.reference import sent_in

ATTACKS = (
    "sine",
    "constant",
    "random",
    "stealthy",
    "silent",
    "stale",
    "malformed",
    "flood",
    "impersonate",
)
ACTIVATIONS = ("always", "never", "random")


@dataclass(frozen=True)
class Attack:
    kind: str
    activation: str = "always"
    value: Vector = ()  # constant, flood, impersonate
    bounds: tuple[float, float] = (-1000.0, 1000.0)  # random
    lag: int = 10  # stale: rounds
    count: int = 200  # flood: messages a round

    @property
    def is_mute(self) -> bool:
        """No value that it sends is accepted, so none of its activations counts either."""
        return self.kind in ("silent", "malformed")


class Tactics:
    """Lies for any number of links at once. Robots are given by their place in the fleet."""

    def __init__(
        self,
        names: Sequence[str],
        dimension: int,
        seed: int,
        reference: Callable[[int], Vector | None],
    ) -> None:
        self.names = names
        self.dimension = dimension
        self._seed = seed
        self._reference = reference
        self._phases: dict[int, int] = {}

    def values(
        self, attack: Attack, round_: int, senders: Ints, receivers: Ints, states: Floats
    ) -> Floats:
        """Return a value for each link. ``states`` holds every robot's state at this round."""
        shape = (len(receivers), self.dimension)
        if attack.kind == "sine":
            # math.sin, since NumPy's differs in the last bit from one processor to another.
            wave = [1000 * math.sin((round_ + self._phase(j)) / 5) for j in receivers.tolist()]
            return np.broadcast_to(np.array(wave)[:, None], shape)
        if attack.kind == "random":
            low, high = attack.bounds
            keys = (senders[:, None], receivers[:, None], np.arange(self.dimension))
            return low + (high - low) * uniform(self._seed, "lie", round_, *keys)
        if attack.kind == "stealthy":
            # A value equal to the receiver's own is never trimmed, and dilutes every true one.
            return states[receivers]
        if attack.kind == "stale":
            old = sent_in(self._reference, round_ - attack.lag)
            return np.broadcast_to(np.array(old or 0.0), shape)
        return np.broadcast_to(np.array(attack.value), shape)

    def votes(self, attack: Attack, round_: int, senders: Ints, receivers: Ints) -> Bools:
        """Return, for each link, whether the adversary claims to be active on it."""
        if attack.activation == "random":
            return uniform(self._seed, "vote", round_, senders, receivers) < 0.5
        return np.full(len(receivers), attack.activation == "always")

    def _phase(self, place: int) -> int:
        if place not in self._phases:
            digits = re.search(r"[0-9]+$", self.names[place])
            self._phases[place] = int(digits[0]) if digits else place
        return self._phases[place]

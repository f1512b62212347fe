"""A checked scenario."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.errors import InputError
from bpmsr_ros.motion.obstacles import Obstacle
from bpmsr_ros.protocol.adversary import Adversary
from bpmsr_ros.protocol.attacks import Attack, Tactics
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.reference import ReferenceSource
from bpmsr_ros.protocol.robot import Follower, Leader, Robot
from bpmsr_ros.protocol.settings import Settings
from bpmsr_ros.scenario.document import Document
from bpmsr_ros.scenario.formation import Formation
from bpmsr_ros.scenario.topology import Topology
from bpmsr_ros.topology.sets import Roles

#: Red, green and blue, for plots, RViz and Gazebo: the paper's colours.
ROLE_COLORS = {
    "leader": (0.13, 0.40, 0.80),
    "follower": (0.10, 0.60, 0.35),
    "adversary": (0.85, 0.20, 0.15),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A fleet and what happens to it. Arrays have a row for each robot, in the order of ``names``.

    That order is the leaders, the followers, and then the adversaries that are neither.
    """

    document: Document = field(repr=False)
    folder: Path  # that its paths are relative to
    settings: Settings
    rounds: int
    period: float  # seconds
    seed: int
    tolerance: float
    names: tuple[str, ...] = field(repr=False)
    leaders: tuple[str, ...]  # compromised ones included
    adversaries: Mapping[str, Attack] = field(repr=False)
    initial: Floats = field(repr=False)  # meaningful for the normal followers
    reference: ReferenceSource
    topology: Topology = field(repr=False)
    obstacles: tuple[Obstacle, ...]
    formation: Formation | None = field(repr=False)

    @property
    def label(self) -> str:
        return self.document.label

    @property
    def path(self) -> Path:
        """Its file, if it was read from one."""
        return self.folder / Path(self.label).name

    @property
    def name(self) -> str:
        return Path(self.label).stem

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def is_leader(self) -> Bools:
        return np.arange(len(self.names)) < len(self.leaders)

    @cached_property
    def is_adversary(self) -> Bools:
        mask = np.zeros(len(self.names), dtype=bool)
        mask[[self.places[name] for name in self.adversaries]] = True
        return mask

    @cached_property
    def is_normal_leader(self) -> Bools:
        return self.is_leader & ~self.is_adversary

    @cached_property
    def is_normal_follower(self) -> Bools:
        return ~self.is_leader & ~self.is_adversary

    @cached_property
    def digest(self) -> str:
        """``RULES-MEMBERS``: differs between copies that would not work together."""
        settings, leaders = self.settings, ",".join(sorted(self.leaders))
        numbers = (settings.max_adversaries, settings.dimension, settings.memory, self.period)
        # Field by field, so that renaming a class cannot set old bags at odds with their scenario.
        rules = json.dumps([settings.algorithm, *numbers, leaders, astuple(self.reference)])
        parts = (rules, ",".join(sorted(self.names)))
        return "-".join(hashlib.sha256(part.encode()).hexdigest()[:8] for part in parts)

    @property
    def roles(self) -> Roles:
        return Roles(self.is_leader, self.is_adversary, self.settings)

    def named(self, mask: Bools) -> list[str]:
        return [self.names[place] for place in np.flatnonzero(mask).tolist()]

    def role(self, name: str) -> str:
        if name in self.adversaries:
            return "adversary"
        return "leader" if self.is_leader[self.places[name]] else "follower"

    def initial_state(self, name: str) -> Vector:
        return tuple(self.initial[self.places[name]].tolist())

    def moving(self) -> Formation:
        """Return the formation, for what cannot do without one."""
        if self.formation is None:
            raise InputError(f"{self.label}: has no 'formation', so its robots do not move")
        return self.formation

    def tactics(self) -> Tactics:
        return Tactics(self.names, self.settings.dimension, self.seed, self.reference)

    def robot(self, name: str, life: int = 0, hears_all: bool = False) -> Robot:
        """Return a new state machine for one robot."""
        if name in self.adversaries:
            victims = {n: self.initial_state(n) for n in self.named(self.is_normal_follower)}
            attack = self.adversaries[name]
            return Adversary(name, attack, self.tactics(), victims, self.leaders, hears_all)
        if self.role(name) == "leader":
            return Leader(name, self.reference, life)
        return Follower(name, self.settings, self.initial_state(name), self.places, life, hears_all)

    def cautions(self) -> list[str]:
        """Return what is legal in this scenario but likely to disappoint."""
        settings, count = self.settings, len(self.leaders)
        needed = settings.threshold
        if settings.algorithm == "bp-msr" and count < needed:
            return [f"bp-msr needs 2F+1 = {needed} leaders to be sure to start; there are {count}"]
        if settings.algorithm == "bp-msr" and count == needed > 1:
            return [
                f"with only 2F+1 = {needed} leaders, one compromised leader that withholds its "
                f"activation freezes the whole fleet; {3 * settings.max_adversaries + 1} avoid that"
            ]
        return []

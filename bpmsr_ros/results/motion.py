"""Where moving robots really were, whatever they estimated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.results.numbers import by_name, finite, rms
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import percolate
from bpmsr_ros.topology.snapshots import Positions


@dataclass(frozen=True, eq=False)
class Motion:
    """The arrays are those of ``Outcome``. Distances are in metres, and NaN where unknown."""

    scenario: Scenario
    poses: Floats
    reference: Floats

    @cached_property
    def points(self) -> Floats:
        """(rounds + 1, robots, 2 or 3)."""
        return self.scenario.moving().points(self.poses)

    def offsets(self, round_: int) -> Floats:
        """Return how far each robot is from its place when this round ends, along each axis."""
        return self.points[1:][round_] - self.scenario.moving().places(self.reference[round_])

    @cached_property
    def error(self) -> Floats:
        """Each robot's final distance from its place."""
        return np.asarray(np.linalg.norm(self.offsets(-1), axis=1))

    @cached_property
    def path_error(self) -> Floats:
        """Each robot's RMS distance from its place, over the run."""
        points, places = self.points[1:], self.scenario.moving().places
        return rms(lambda t: points[t] - places(self.reference[t, None]), points.shape)

    @cached_property
    def is_in_place(self) -> Bools:
        return ~self.scenario.is_adversary & (self.error <= self.scenario.moving().tolerance)

    @property
    def in_place(self) -> list[str]:
        return self.scenario.named(self.is_in_place)

    @cached_property
    def gaps(self) -> Floats:
        """The least free space between a robot and anything else, at each of the poses."""
        formation, obstacles = self.scenario.moving(), self.scenario.obstacles
        return np.array([formation.gap(poses, obstacles) for poses in self.poses])

    @property
    def clearance(self) -> float | None:
        return finite(np.fmin.reduce(self.gaps))

    def graph(self, round_: int) -> Graph | None:
        """Return the links that the poses give as a round begins, if they are what decides."""
        topology, points = self.scenario.topology, self.points[round_]
        if not topology.live:
            return None
        return Positions.of(points, self.scenario.obstacles).graph(topology.radius)

    def joined(self, places: Ints) -> Bools:
        """Tell, by round and robot, whom a path of normal robots joins to a normal leader.

        It looks back only until each of ``places`` has been joined. Rounds before that count as so.
        """
        scenario = self.scenario
        joined = np.ones((len(self.reference), len(scenario.names)), dtype=bool)
        for round_ in reversed(range(len(joined))):
            if not len(places) or (graph := self.graph(round_)) is None:
                break
            reached = percolate(graph, scenario.is_normal_leader, scenario.is_normal_follower, 1)
            places = places[~reached[places]]
            joined[round_, places] = False
        return joined

    def summary(self) -> dict[str, Any]:
        normal = ~self.scenario.is_adversary
        return {
            "in_place": self.in_place,
            "not_in_place": self.scenario.named(normal & ~self.is_in_place),
            "formation_error": by_name(self.scenario, self.error, normal),
            "path_error": by_name(self.scenario, self.path_error, normal),
            "min_clearance": self.clearance,
        }

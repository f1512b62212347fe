"""A whole fleet's bases in NumPy: where the robots drive, and the graphs that follow from it."""

import math

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, advance, linear, placed
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.topology.snapshots import Positions
from bpmsr_ros.topology.sources import Measured, Source


class Bases:
    """``poses`` has a row for each round's start and one for the end, filled as they drive."""

    def __init__(self, scenario: Scenario) -> None:
        # Only now, so that a fleet that stands still starts without the controller.
        from bpmsr_ros.scenario.driving import controller_for

        self._scenario, self._formation = scenario, scenario.moving()
        self._controller = controller_for(scenario)
        self._steps = math.ceil(scenario.period / CONTROL_PERIOD - 1e-9)
        self.poses = np.empty((scenario.rounds + 1, *self._formation.start.shape))
        # A robot has no estimate to drive to until its first round has ended.
        self.poses[:2] = self._formation.start

    def drive(self, round_: int, aims: Floats) -> None:
        """Drive through a round after the first. A robot whose aim is NaN or fenced off halts."""
        from bpmsr_ros.motion.controller import Intent

        scenario, formation, poses = self._scenario, self._formation, self.poses[round_]
        cooperates = np.ones(len(aims), dtype=bool)
        for name, attack in scenario.adversaries.items():
            cooperates[scenario.places[name]] = attack.keeps_place(round_ - 1)
        who = np.flatnonzero(np.isfinite(aims).all(axis=1))
        who = who[formation.fence.holds(placed(formation.offsets[who], aims[who]))]
        goals = placed(formation.offsets[who], aims[who])
        intent = Intent(aims[who], cooperates[who], scenario.period / self._steps)
        twists = np.zeros_like(poses)
        for _ in range(self._steps):
            twists[who] = self._controller.twists(poses, who, goals, intent)
            poses = advance(poses, twists, intent.seconds, formation.drive, scenario.obstacles)
        self.poses[round_ + 1] = poses


def graphs_from(scenario: Scenario, poses: Floats) -> Source:
    """Return the graphs of robots at ``poses``, whose rounds are read only when asked for."""

    def snapshot(round_: int) -> Positions:
        return Positions.of(linear(poses[round_]), scenario.obstacles)

    return Measured(snapshot, scenario.topology.radius)

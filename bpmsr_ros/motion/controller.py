"""The formation controller, for one robot on ROS or a whole fleet offline.

Safety rests on one rule: a robot never approaches anything faster than ``_APPROACH`` times the
gap that is left. The gap then shrinks exponentially at worst, and never closes.
"""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Floats, Ints
from bpmsr_ros.motion.kinematics import Drive, capped, rotate
from bpmsr_ros.motion.obstacles import Obstacle
from bpmsr_ros.motion.routes import Routes

_GAIN = 1.2  # speed for each metre from the goal, 1/s
_TURN_GAIN = 4.0  # 1/s
_APPROACH = 0.8  # 1/s; two robots that close in on each other stay safe with 0.2 s of delay
_ARRIVED = 0.03  # metres
_CUSHION = 0.4  # robot radii that are left free


class Controller:
    def __init__(self, drive: Drive, obstacles: Sequence[Obstacle]) -> None:
        self._drive, self._obstacles = drive, obstacles
        self._routes = Routes(obstacles, drive.radius)

    def twists(self, poses: Floats, who: Ints, goals: Floats) -> Floats:
        """Return a twist for each robot in ``who``. ``poses`` are everyone's, NaN where unknown."""
        drive, points, headings = self._drive, poses[who, :2], poses[who, 2]
        towards, allowed = self._limits(poses[:, :2], who)
        wanted = capped(_GAIN * (self._routes.aim(points, goals) - points), drive.max_speed)
        wanted[np.linalg.norm(goals - points, axis=1) < _ARRIVED] = 0

        # Give up the speed that is too much towards the worst offender. Pass a robot on the
        # right: as all keep right, two that meet head-on do not block each other.
        rows = np.arange(len(who))
        for sidestep in (1.0, 0.0, 0.0):
            excess = (towards * wanted[:, None]).sum(axis=2) - allowed
            worst = excess.argmax(axis=1)
            push = towards[rows, worst] * np.maximum(excess[rows, worst], 0)[:, None]
            is_robot = worst[:, None] < len(poses)
            wanted += sidestep * is_robot * push[:, ::-1] * [1, -1] - push

        twists = np.zeros((len(who), 3))
        twists[:, :2] = rotate(capped(wanted, drive.max_speed), -headings)
        if not drive.holonomic:
            forward, leftward = twists[:, 0], twists[:, 1]
            off = np.where(wanted.any(axis=1), np.arctan2(leftward, forward), 0)
            twists[:, 2] = np.clip(_TURN_GAIN * off, -drive.max_turn_rate, drive.max_turn_rate)
            twists[:, 0] = np.maximum(forward, 0) * np.cos(off) ** 2
            twists[:, 1] = 0
        # Whatever came of that, slow down until the rule holds for everything.
        approach = (towards * rotate(twists[:, :2], headings)[:, None]).sum(axis=2)
        share = np.where(approach > allowed + 1e-9, allowed / np.maximum(approach, 1e-9), 1)
        twists[:, :2] *= share.min(axis=1, keepdims=True)
        return twists

    def _limits(self, everyone: Floats, who: Ints) -> tuple[Floats, Floats]:
        """Return the direction of each thing from each robot, and the top speed that way."""
        points, radius = everyone[who], self._drive.radius
        walls = [obstacle.nearest(points)[:, None] for obstacle in self._obstacles]
        others = np.broadcast_to(everyone, (len(who), *everyone.shape))
        away = np.nan_to_num(np.concatenate([others, *walls], axis=1) - points[:, None])
        distances = np.linalg.norm(away, axis=2)
        gaps = distances - (1 + _CUSHION) * radius
        gaps[:, : len(everyone)] -= radius
        # A robot itself, or one whose place is unknown, has no direction and so limits nothing.
        return away / np.maximum(distances, 1e-9)[..., None], _APPROACH * np.maximum(gaps, 0)

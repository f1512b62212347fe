"""Keeping clear of robots and obstacles.

Safety rests on one rule: a robot never approaches anything faster than ``APPROACH`` times the gap
that is left. The gap then shrinks exponentially at worst, and never closes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.kinematics import Drive
from bpmsr_ros.motion.limits import APPROACH, Limits
from bpmsr_ros.motion.neighbors import lengths, pairs_within, table
from bpmsr_ros.motion.obstacles import Obstacle, ways_to

_CUSHION = 0.4  # robot radii that are left free
#: Robot radii between centres that are as near as two robots come.
CONTACT = 2 + _CUSHION


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The robots and the obstacles near each of some robots. A row is padded with nothings."""

    ways: Floats  # (robots, things, 2 or 3): to a robot's centre or an obstacle's nearest point
    distances: Floats  # (robots, things); infinite for a nothing
    is_robot: Bools  # (robots, things)
    limits: Limits


def look_around(
    everyone: Floats, who: Ints, drive: Drive, obstacles: Sequence[Obstacle]
) -> Surroundings:
    """``everyone`` holds all the robots' positions, NaN where unknown."""
    points, radius = everyone[who], drive.radius
    # Nothing further off limits a robot, even at the speed that a sidestep asks for at first.
    reach = 2 * CONTACT * radius + 1.5 * drive.max_speed / APPROACH
    others = table(*pairs_within(everyone, who, reach), len(who))
    ways, real = everyone[others] - points[:, None], others >= 0
    if obstacles:
        flat = ways_to(points[:, :2], obstacles)
        rows, columns = np.nonzero(lengths(flat) <= reach)
        near = table(rows, columns, len(who))
        walls = np.zeros((*near.shape, points.shape[1]))
        walls[..., :2] = flat[np.arange(len(who))[:, None], near]
        ways, real = np.hstack([ways, walls]), np.hstack([real, near >= 0])
    is_robot = real & (np.arange(real.shape[1]) < others.shape[1])
    ways[~real] = 0
    distances = np.where(real, lengths(ways), np.inf)
    gaps = np.where(real, distances - (1 + _CUSHION + is_robot) * radius, 0)
    directions = ways / np.maximum(distances, 1e-9)[..., None]
    return Surroundings(
        ways, distances, is_robot, Limits(directions, APPROACH * np.maximum(gaps, 0))
    )


def avoid(wanted: Floats, limits: Limits, sides: Floats) -> Floats:
    """Give up the speed that is too much towards the worst offenders, and step aside for the first.

    ``sides`` says for each limit how: 1 is to the right, -1 to the left, and 0 not at all. As all
    keep right, two that meet head-on do not block each other.
    """
    rows, wanted = np.arange(len(wanted)), wanted.copy()
    for first in (True, False, False):
        excess = limits.excess(wanted)
        worst = excess.argmax(axis=1)
        too_much = np.maximum(excess[rows, worst], 0)[:, None]
        if not too_much.any():
            break
        towards = limits.directions[rows, worst]
        wanted -= too_much * towards
        if first:
            wanted += too_much * sides[rows, worst, None] * right_of(towards)
    return wanted


def right_of(directions: Floats) -> Floats:
    """Return the level direction to the right of each. Up and down get opposite ones, too."""
    right = np.zeros_like(directions)
    right[:, 0], right[:, 1] = directions[:, 1], -directions[:, 0]
    if directions.shape[1] == 3:
        steep = lengths(right) < 1e-6
        right[steep, 0] = directions[steep, 2]
        right /= np.maximum(lengths(right), 1e-9)[:, None]
    return right

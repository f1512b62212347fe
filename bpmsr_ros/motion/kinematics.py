"""How a base moves.

A pose is x, y and heading; a twist is forward, leftward and turning speed. For a robot that flies,
each has a fourth number: z, and the upward speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.neighbors import closest_pair, lengths
from bpmsr_ros.motion.obstacles import Obstacle, clearance

#: Seconds from one command to the next.
CONTROL_PERIOD = 0.1


@dataclass(frozen=True)
class Drive:
    holonomic: bool = False
    max_speed: float = 1.0  # metres a second
    max_turn_rate: float = 2.5  # radians a second
    radius: float = 0.2  # metres
    arrived: float = 0.03  # metres from its goal within which it stops

    def effort(self, twist: Floats) -> float:
        """Return the larger share of a top speed that a twist asks for."""
        return float(
            max(lengths(linear(twist)) / self.max_speed, abs(twist[2]) / self.max_turn_rate)
        )


def linear(poses: Floats) -> Floats:
    """Return the positions in poses, or the velocities in twists: all but the angle."""
    return poses[..., [0, 1, 3][: poses.shape[-1] - 1]]


def joined(vectors: Floats, angles: Floats) -> Floats:
    """Undo ``linear``."""
    return np.concatenate([vectors[..., :2], angles[..., None], vectors[..., 2:]], axis=-1)


def wrapped(angles: Floats) -> Floats:
    """Return the same directions, between -pi and pi."""
    return np.asarray((angles + np.pi) % (2 * np.pi) - np.pi)


def rotate(vectors: Floats, angles: Floats) -> Floats:
    """Turn vectors of two or three coordinates about the vertical."""
    cos, sin, x, y = np.cos(angles), np.sin(angles), vectors[..., 0], vectors[..., 1]
    along = cos * x - sin * y
    turned = np.empty((*np.shape(along), vectors.shape[-1]))
    turned[..., 0], turned[..., 1], turned[..., 2:] = along, sin * x + cos * y, vectors[..., 2:]
    return turned


def placed(offsets: Floats, states: Floats) -> Floats:
    """Return the places at ``offsets`` from ``states``: a centre, and then perhaps a yaw."""
    size = offsets.shape[-1]
    turned = rotate(offsets, states[..., size]) if states.shape[-1] > size else offsets
    return np.asarray(states[..., :size] + turned)


def compose(origins: Floats, poses: Floats) -> Floats:
    """Return in the world the ``poses`` that are given relative to ``origins``."""
    world = origins + poses
    world[..., :2] = origins[..., :2] + rotate(poses[..., :2], origins[..., 2])
    return world


def relative(origins: Floats, poses: Floats) -> Floats:
    """Undo ``compose``."""
    local = poses - origins
    local[..., :2] = rotate(local[..., :2], -origins[..., 2])
    return local


def capped(vectors: Floats, limit: float) -> Floats:
    return np.asarray(vectors * (limit / np.maximum(lengths(vectors), limit))[..., None])


def advance(
    poses: Floats, twists: Floats, seconds: float, drive: Drive, obstacles: Sequence[Obstacle]
) -> Floats:
    """Move every robot within the base's limits. One that would enter an obstacle only turns."""
    turn = np.clip(twists[:, 2], -drive.max_turn_rate, drive.max_turn_rate) * seconds
    before, velocity = linear(poses), linear(twists)
    velocity[:, 1:] *= drive.holonomic
    points = before + rotate(capped(velocity, drive.max_speed), poses[:, 2] + turn / 2) * seconds
    if obstacles:
        stuck = clearance(points[:, :2], obstacles) < drive.radius
        points[stuck] = before[stuck]
    return joined(points, wrapped(poses[:, 2] + turn))


def smallest_gap(points: Floats, radius: float, obstacles: Sequence[Obstacle]) -> float:
    """Return the least free space between a robot and anything else. None left is a collision."""
    to_obstacle = np.fmin.reduce(clearance(points[:, :2], obstacles), initial=np.inf) - radius
    return float(min(closest_pair(points)[2] - 2 * radius, to_obstacle))

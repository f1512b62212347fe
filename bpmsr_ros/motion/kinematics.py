"""How a base moves. A pose is x, y and heading; a twist is forward, leftward and turning speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.obstacles import Obstacle, clearance

#: Seconds from one command to the next.
CONTROL_PERIOD = 0.1


@dataclass(frozen=True)
class Drive:
    holonomic: bool = False
    max_speed: float = 1.0  # metres a second
    max_turn_rate: float = 2.5  # radians a second
    radius: float = 0.2  # metres


def rotate(vectors: Floats, angles: Floats) -> Floats:
    cos, sin, x, y = np.cos(angles), np.sin(angles), vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def compose(origins: Floats, poses: Floats) -> Floats:
    """Return in the world the ``poses`` that are given relative to ``origins``."""
    world = origins + poses
    world[..., :2] = origins[..., :2] + rotate(poses, origins[..., 2])
    return world


def relative(origins: Floats, poses: Floats) -> Floats:
    """Undo ``compose``."""
    local = poses - origins
    local[..., :2] = rotate(local, -origins[..., 2])
    return local


def pose_of(odometry: Any) -> Floats:
    """Return the planar pose in an Odometry message of rclpy or of rosbags."""
    point, q = odometry.pose.pose.position, odometry.pose.pose.orientation
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return np.array([point.x, point.y, heading])


def capped(vectors: Floats, limit: float) -> Floats:
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors * (limit / np.maximum(length, limit)))


def advance(
    poses: Floats, twists: Floats, seconds: float, drive: Drive, obstacles: Sequence[Obstacle]
) -> Floats:
    """Move every robot within the base's limits. One that would enter an obstacle only turns."""
    turn = np.clip(twists[:, 2], -drive.max_turn_rate, drive.max_turn_rate) * seconds
    velocity = capped(twists[:, :2] * [1, drive.holonomic], drive.max_speed)
    points = poses[:, :2] + rotate(velocity, poses[:, 2] + turn / 2) * seconds
    if obstacles:
        stuck = clearance(points, obstacles) < drive.radius
        points[stuck] = poses[stuck, :2]
    return np.column_stack([points, (poses[:, 2] + turn + np.pi) % (2 * np.pi) - np.pi])


def separations(points: Floats) -> Floats:
    """Return the distance between every two points; infinite from itself, or where unknown."""
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(apart, np.inf)
    return np.where(np.isnan(apart), np.inf, apart)


def smallest_gap(points: Floats, radius: float, obstacles: Sequence[Obstacle]) -> float:
    """Return the least free space between a robot and anything else. None left is a collision."""
    to_obstacle = np.fmin.reduce(clearance(points, obstacles), initial=np.inf) - radius
    return float(min(separations(points).min() - 2 * radius, to_obstacle))

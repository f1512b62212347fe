"""The pose in one ROS message, decoded by rclpy or by rosbags."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpmsr_ros.arrays import Floats

Point = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w

POSE_TYPES = frozenset(
    {
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/TransformStamped",
    }
)
#: A quaternion whose length is further from 1 than this was not rounded, but is no rotation.
UNIT_SLACK = 0.1
#: Metres. Nothing on Earth is further from an origin, and squares of such lengths do not overflow.
_FARTHEST = 1e9


class Reading(NamedTuple):
    """What a message says of a body. Whatever it does not validly say is NaN."""

    point: Point
    heading: float
    frame: str
    stamp: float  # seconds, on its sender's clock

    def pose(self, flies: bool) -> Floats:
        x, y, z = self.point
        return np.array([x, y, self.heading, z][: 3 + flies])


def parts_of(message: Any, slack: float = UNIT_SLACK) -> tuple[Point, Quaternion]:
    """Return the position and the unit quaternion in a message of one of ``POSE_TYPES``."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    point, norm = (p.x, p.y, p.z), math.hypot(q.x, q.y, q.z, q.w)
    # Motion capture sends nothing but zeros for a body that it has lost.
    if not math.hypot(*point) <= _FARTHEST or (norm == 0 and not any(point)):
        point = (math.nan, math.nan, math.nan)
    norm = norm if 0 < norm < math.inf and abs(norm - 1) <= slack else math.nan
    return point, (q.x / norm, q.y / norm, q.z / norm, q.w / norm)


def yaw_of(rotation: Quaternion) -> float:
    """Return the angle by which a unit quaternion turns about the vertical."""
    x, y, z, w = rotation
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def seconds_of(header: Any) -> float:
    return float(header.stamp.sec + header.stamp.nanosec / 1e9)


def reading_of(message: Any) -> Reading:
    (point, rotation), header = parts_of(message), message.header
    return Reading(point, yaw_of(rotation), header.frame_id.strip("/"), seconds_of(header))

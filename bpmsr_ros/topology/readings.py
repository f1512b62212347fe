"""The position or range in one ROS message, decoded by rclpy or by rosbags."""

import math
from typing import Any

POSITION_TYPES = frozenset(
    {
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/PoseStamped",
        "geometry_msgs/msg/PoseWithCovarianceStamped",
        "geometry_msgs/msg/TransformStamped",
    }
)
RANGE_TYPES = frozenset({"sensor_msgs/msg/Range"})


def position_of(message: Any) -> tuple[float, float, float] | None:
    """Return x, y and z in metres, or None unless all are finite."""
    if hasattr(message, "transform"):
        point = message.transform.translation
    else:
        point = getattr(message.pose, "pose", message.pose).position
    position = (point.x, point.y, point.z)
    return position if all(map(math.isfinite, position)) else None


def range_of(message: Any) -> float | None:
    """Return the distance in metres, or None for a reading that REP 117 says to discard.

    A limit of 0 is one that the driver left unset. Minus infinity means too close to measure, so
    the other robot is no further away than ``min_range``.
    """
    distance, nearest, furthest = message.range, message.min_range, message.max_range
    if distance == -math.inf and 0 < nearest < math.inf:
        return float(nearest)
    if not 0 <= distance < math.inf or distance < nearest or 0 < furthest < distance:
        return None
    return float(distance)

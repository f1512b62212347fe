"""The position or range in one ROS message, decoded by rclpy or by rosbags."""

import math
from typing import Any

from bpmsr_ros.motion.readings import Point, parts_of

RANGE_TYPES = frozenset({"sensor_msgs/msg/Range"})


def position_of(message: Any) -> Point | None:
    """Return x, y and z in metres, or None if the message holds no valid ones."""
    point, _ = parts_of(message)
    return None if math.isnan(point[0]) else point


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

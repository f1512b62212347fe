"""tf frames: one transform, and where a chain of them leads."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bpmsr_ros.motion.readings import UNIT_SLACK, Point, Quaternion, parts_of

TF_TYPE = "tf2_msgs/msg/TFMessage"
_MAX_DEPTH = 100  # A longer chain is a loop.
# Robots with a tf topic each reuse frame names. These alone mean one place to all (REP 105).
_SHARED_FRAMES = ("earth", "map", "world")


class Edge(NamedTuple):
    """A frame as seen from its ``parent``."""

    parent: str
    translation: Point = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    @property
    def is_valid(self) -> bool:
        return not math.isnan(self.translation[0] + self.rotation[0])

    def apply(self, point: Point) -> Point:
        x, y, z = point
        i, j, k, w = self.rotation
        u, v, t = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
        dx, dy, dz = self.translation
        return (
            dx + x + w * u + j * t - k * v,
            dy + y + w * v + k * u - i * t,
            dz + z + w * t + i * v - j * u,
        )

    def carry(self, child: "Edge") -> "Edge":
        """Return ``child``, which is given in this frame, as seen from this one's parent."""
        (a, b, c, d), (x, y, z, w) = self.rotation, child.rotation
        rotation = (
            d * x + a * w + b * z - c * y,
            d * y - a * z + b * w + c * x,
            d * z + a * y - b * x + c * w,
            d * w - a * x - b * y - c * z,
        )
        return Edge(self.parent, self.apply(child.translation), rotation)


def edge_of(transform: Any, namespace: str, slack: float = UNIT_SLACK) -> tuple[str, Edge] | None:
    """Return a TransformStamped's child and its edge, or None unless it joins two frames."""
    parent, child = transform.header.frame_id.strip("/"), transform.child_frame_id.strip("/")
    if not parent or child in ("", parent):
        return None
    edge = Edge(qualified(parent, namespace), *parts_of(transform, slack))
    return qualified(child, namespace), edge


def qualified(frame: str, namespace: str) -> str:
    """Return a name for a frame that tells it from its namesakes on other robots' tf topics."""
    frame = frame.strip("/")
    if not namespace or "/" in frame or frame in _SHARED_FRAMES:
        return frame
    return f"{namespace}/{frame}"


def climb(edges: Mapping[str, Edge], place: Edge, top: str = "") -> Edge | None:
    """Return ``place`` as seen from ``top``, or else from the root. None if there is a loop."""
    for _ in range(_MAX_DEPTH):
        edge = edges.get(place.parent)
        if edge is None or place.parent == top:
            return place
        place = edge.carry(place)
    return None

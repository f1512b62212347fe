"""Where tf frames are, relative to the root of their tree."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.reader import Bag
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.topology.readings import position_of

Point = tuple[float, float, float]

_TF_TYPE = "tf2_msgs/msg/TFMessage"
_ORIGIN = (0.0, 0.0, 0.0)
_MAX_DEPTH = 100  # A longer chain is a loop.
# Robots with a tf topic each reuse frame names. These alone mean one place to all (REP 105).
_SHARED_FRAMES = ("earth", "map", "world")


class _Edge(NamedTuple):
    parent: str
    translation: Point
    rotation: tuple[float, float, float, float]  # a unit quaternion: x, y, z, w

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


class TransformTree:
    """All transforms of a bag. A static one holds throughout, whenever it was received."""

    def __init__(self, bag: Bag) -> None:
        self._path = bag.path
        self._static: dict[str, _Edge] = {}
        self._moves: list[tuple[int, str, _Edge]] = []
        frames: set[str] = set()
        topics = [name for name, topic in bag.topics.items() if topic.type == _TF_TYPE]
        for topic, time, message in bag.messages(topics):
            namespace, _, base_name = topic.strip("/").rpartition("/")
            for transform in message.transforms:
                edge = _edge(transform, namespace)
                if edge is None:
                    continue
                child = _qualified(transform.child_frame_id, namespace)
                frames.update((child, edge.parent))
                if base_name == "tf_static":
                    self._static[child] = edge
                else:
                    self._moves.append((time, child, edge))
        for _, child, _ in self._moves:
            self._static.pop(child, None)
        self.frames = sorted(frames)

    def track(self, frames: Collection[str]) -> list[tuple[int, str, Point]]:
        """Return (time in nanoseconds, frame, position), all relative to one root.

        A frame is sampled when the nearest moving transform above it arrives, so a robot that
        falls silent goes stale even if its map correction carries on.
        """
        moving = {child for _, child, _ in self._moves}
        riders: dict[str, list[tuple[str, Point]]] = {}
        fixed = []
        for frame in frames:
            carrier, offset = self._climb(self._static, frame, _ORIGIN)
            if carrier in moving:
                riders.setdefault(carrier, []).append((frame, offset))
            else:
                fixed.append((frame, carrier, offset))
        samples = list(self._ride(riders))
        # A fixed frame never goes stale, so it is repeated whenever another is sampled.
        times = sorted({sample[0] for sample in samples}) or [0]
        samples += [(time, *place) for time in times for place in fixed]
        # A frame's root changes as the tree grows, as when localisation starts: the last counts.
        roots = {frame: root for _, frame, root, _ in samples}
        if len(set(roots.values())) > 1:
            examples = {root: frame for frame, root in sorted(roots.items(), reverse=True)}
            places = sorted(f"{frame} is under {root}" for root, frame in examples.items())
            raise InputError(
                f"{self._path}: the tf frames have no common root, so their distances are "
                f"unknown: {listing(places, 4)}"
            )
        return [(time, frame, at) for time, frame, root, at in samples if root == roots[frame]]

    def _ride(
        self, riders: Mapping[str, list[tuple[str, Point]]]
    ) -> Iterator[tuple[int, str, str, Point]]:
        edges = dict(self._static)
        for time, moves in groupby(self._moves, key=itemgetter(0)):
            moved = {child: edge for _, child, edge in moves}
            edges.update(moved)
            for carrier in moved:
                for frame, offset in riders.get(carrier, ()):
                    yield time, frame, *self._climb(edges, carrier, offset)

    def _climb(self, edges: Mapping[str, _Edge], frame: str, point: Point) -> tuple[str, Point]:
        """Return the topmost frame that the edges lead to, and the point as seen from there."""
        for _ in range(_MAX_DEPTH):
            edge = edges.get(frame)
            if edge is None:
                return frame, point
            frame, point = edge.parent, edge.apply(point)
        raise InputError(f"{self._path}: the tf tree has a loop through {frame}")


def _edge(transform: Any, namespace: str) -> _Edge | None:
    """Return None for a transform that tf2 would reject too."""
    translation, q = position_of(transform), transform.transform.rotation
    norm = math.hypot(q.x, q.y, q.z, q.w)
    parent, child = transform.header.frame_id.strip("/"), transform.child_frame_id.strip("/")
    if translation is None or not 0 < norm < math.inf or not parent or child in ("", parent):
        return None
    rotation = (q.x / norm, q.y / norm, q.z / norm, q.w / norm)
    return _Edge(_qualified(parent, namespace), translation, rotation)


def _qualified(frame: str, namespace: str) -> str:
    frame = frame.strip("/")
    if not namespace or "/" in frame or frame in _SHARED_FRAMES:
        return frame
    return f"{namespace}/{frame}"

"""Whose pose a message holds, by a formation's wiring: the same for live topics and for bags."""

from collections.abc import Collection
from typing import Any

from bpmsr_ros.motion.frames import TF_TYPE, Edge, climb, edge_of, qualified
from bpmsr_ros.motion.readings import POSE_TYPES, Reading, reading_of, seconds_of, yaw_of
from bpmsr_ros.scenario.wiring import Wiring

#: Frames that are kept for one tf topic. Anyone can publish more.
_MAX_FRAMES = 100_000


class _Tree:
    """The latest transforms on one tf topic and on its static twin."""

    def __init__(self, topic: str) -> None:
        self.namespace = topic.strip("/").rpartition("/")[0]
        self.edges: dict[str, Edge] = {}
        self.static: dict[str, Edge] = {}

    def take(self, message: Any, static: bool) -> dict[str, float]:
        """Return the stamps of the frames that have moved."""
        moved = {}
        for transform in message.transforms:
            found = edge_of(transform, self.namespace)
            if found is None or (len(self.edges) >= _MAX_FRAMES and found[0] not in self.edges):
                continue
            child, edge = found
            self.edges[child] = edge
            if static:
                self.static[child] = edge
            else:
                self.static.pop(child, None)
                moved[child] = seconds_of(transform.header)
        return moved

    def read(self, frame: str, top: str, moved: dict[str, float]) -> Reading | None:
        """A frame is read when the nearest moving transform above it comes.

        So a robot that falls silent goes stale, even if its map correction carries on.
        """
        top = top and qualified(top, self.namespace)
        carried = climb(self.static, Edge(qualified(frame, self.namespace)), top)
        if carried is None or carried.parent not in moved:
            return None
        seen = climb(self.edges, carried, top)
        if seen is None:
            return None
        root = seen.parent.removeprefix(f"{self.namespace}/") if seen.parent == top else seen.parent
        return Reading(seen.translation, yaw_of(seen.rotation), root, moved[carried.parent])


class PoseReader:
    """Reads the poses of the robots that were added. ``prefix`` is the fleet's namespace."""

    def __init__(self, wiring: Wiring, prefix: str) -> None:
        self._wiring, self._prefix = wiring, prefix
        #: The robots on each topic.
        self.topics: dict[str, list[str]] = {}
        self._trees: dict[str, tuple[_Tree, bool]] = {}

    def add(self, robot: str) -> list[str]:
        """Return the topics that were not needed before."""
        topics = self._wiring.pose_topics(robot, self._prefix)
        new = [topic for topic in topics if topic not in self.topics]
        if new and robot in self._wiring.frames:
            tree = _Tree(topics[0])
            self._trees |= {topics[0]: (tree, False), topics[1]: (tree, True)}
        for topic in topics:
            if robot not in self.topics.setdefault(topic, []):
                self.topics[topic].append(robot)
        return new

    def remove(self, robot: str) -> list[str]:
        """Return the topics that are needed no longer."""
        topics = self._wiring.pose_topics(robot, self._prefix)
        for topic in topics:
            self.topics[topic].remove(robot)
        idle = [topic for topic in topics if not self.topics[topic]]
        for topic in idle:
            del self.topics[topic]
        return idle

    def types(self, topic: str) -> Collection[str]:
        return (TF_TYPE,) if topic in self._trees else POSE_TYPES

    def is_static(self, topic: str) -> bool:
        return topic in self._trees and self._trees[topic][1]

    def read(self, topic: str, message: Any) -> list[tuple[str, Reading]]:
        """Return each robot of which a message, of one of the topic's ``types``, has news."""
        robots, wiring = self.topics.get(topic, []), self._wiring
        if topic not in self._trees:
            return [(robot, reading_of(message)) for robot in robots]
        tree, static = self._trees[topic]
        moved = tree.take(message, static)
        found = [(r, tree.read(wiring.frames[r], wiring.world_frame, moved)) for r in robots]
        return [(robot, reading) for robot, reading in found if reading]

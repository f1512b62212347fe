"""The robots' poses from live topics, by the formation's wiring."""

import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.frames import TF_TYPE
from bpmsr_ros.motion.origins import Origins
from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import NEWEST, REQUEST
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.nodes.runtime.typed import TypedTopics
from bpmsr_ros.protocol.messages import Driving
from bpmsr_ros.scenario.pose_reader import PoseReader
from bpmsr_ros.scenario.wiring import Wiring

#: Each publisher of static transforms sends them once, and keeps them for those who come later.
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class PoseFeed:
    """Hands ``callback`` each reading of the robots that are watched."""

    def __init__(
        self,
        node: SteadyNode,
        wiring: Wiring,
        prefix: str,
        callback: Callable[[str, Reading], None],
    ) -> None:
        self._reader, self._topics = PoseReader(wiring, prefix), TypedTopics(node)
        self._callback = callback

    def watch(self, names: Iterable[str]) -> None:
        reader = self._reader
        for topic in [topic for name in names for topic in reader.add(name)]:
            # A tf topic has many senders, whose messages must not push each other out.
            qos = REQUEST if TF_TYPE in reader.types(topic) else NEWEST
            qos = STATIC if reader.is_static(topic) else qos
            self._topics.subscribe(topic, reader.types(topic), partial(self._take, topic), qos)

    def drop(self, name: str) -> None:
        for topic in self._reader.remove(name):
            self._topics.unsubscribe(topic)

    def _take(self, topic: str, _: str, message: Any) -> None:
        for name, reading in self._reader.read(topic, message):
            self._callback(name, reading)


class Locator:
    """Puts readings in the world, for a node that only watches the fleet."""

    def __init__(self, node: RoundNode) -> None:
        self._node, self._formation = node, node.scenario.moving()
        self._origins = Origins(self._formation.start)
        for name in node.scenario.names if self._formation.local_odometry else ():
            node.channel.listen(Driving, name, name, self._on_driving, awaited=False)

    def locate(self, name: str, reading: Reading) -> Floats | None:
        """Return the pose, whose heading may be NaN, or None if the position is unknown."""
        pose = reading.pose(self._formation.flies)
        if not self._formation.local_odometry:
            return None if np.isnan(pose[0]) else pose
        if not np.isfinite(pose).all():
            return None
        return self._origins.locate(self._node.scenario.places[name], pose, time.monotonic())

    def _on_driving(self, driving: Driving) -> None:
        if self._node.is_current(driving.round):
            self._origins.tell(self._node.scenario.places[driving.sender], driving.origin)

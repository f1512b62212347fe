"""Positions or ranges from live topics, found by name and subscribed to whatever their type.

A reading's age goes by its arrival: header stamps come from other clocks, and are often wrong.
"""

from typing import Any

import numpy as np
from geometry_msgs import msg as geometry_msgs
from nav_msgs import msg as nav_msgs
from sensor_msgs import msg as sensor_msgs

from bpmsr_ros.motion.kinematics import compose
from bpmsr_ros.nodes.runtime.base import ScenarioNode
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Measurements
from bpmsr_ros.topology.readings import POSITION_TYPES, RANGE_TYPES, position_of, range_of
from bpmsr_ros.topology.snapshots import Snapshot
from bpmsr_ros.topology.sources import LatestReadings

_PACKAGES = {"geometry_msgs": geometry_msgs, "nav_msgs": nav_msgs, "sensor_msgs": sensor_msgs}


class LiveTopology:
    """With ``only``, it takes just that robot's ranges. ``recorded`` is a replayed bag's topic."""

    def __init__(self, node: ScenarioNode, only: str, recorded: str) -> None:
        self._node, self._only = node, only
        scenario, topology = node.scenario, node.scenario.topology
        self._ranges = topology.kind == "ranges"
        self._readings = LatestReadings(
            len(scenario.names), self._ranges, topology.max_age, scenario.obstacles
        )
        self._topics = None if recorded else topology.topics
        self._seen: set[str] = set()
        if recorded:
            node.create_subscription(sensor_msgs.JointState, recorded, self._on_recorded, NEWEST)

    def snapshot(self, round_: int) -> Snapshot:
        return self._readings.snapshot(self._node.elapsed())

    def discover(self) -> None:
        """Subscribe to the matching topics that have appeared since the last call."""
        if self._topics is None:
            return
        places, prefix = self._node.scenario.places, self._node.fleet_prefix(self._only)
        for topic, types in self._node.get_topic_names_and_types():
            if topic in self._seen:
                continue
            who = self._topics.match(topic) or self._topics.match(topic.removeprefix(prefix))
            if not who or any(name not in places for name in who) or len(set(who)) < len(who):
                continue
            self._seen.add(topic)
            if self._ranges and self._only and self._only not in who:
                continue
            usable = sorted((RANGE_TYPES if self._ranges else POSITION_TYPES).intersection(types))
            if usable:
                self._subscribe(topic, usable[0], [places[name] for name in who])
            else:
                kind = self._node.scenario.topology.kind
                self._node.get_logger().warning(f"{topic} is a {types[0]}, which holds no {kind}")

    def _subscribe(self, topic: str, type_name: str, who: list[int]) -> None:
        formation = self._node.scenario.formation
        local = formation and formation.local_odometry and type_name.endswith("Odometry")
        origin = formation.origins[who[0]] if formation and local else None

        def take(msg: Any) -> None:
            if self._ranges:
                if (distance := range_of(msg)) is not None:
                    self._readings.put(who, self._node.elapsed(), (distance,))
            elif point := position_of(msg):
                if origin is not None:
                    x, y, _ = compose(origin, np.array([*point[:2], 0.0]))
                    point = (x, y, point[2])
                self._readings.put(who, self._node.elapsed(), point)

        package, _, name = type_name.split("/")
        self._node.create_subscription(getattr(_PACKAGES[package], name), topic, take, NEWEST)

    def _on_recorded(self, msg: sensor_msgs.JointState) -> None:
        places, measured = self._node.scenario.places, wire.unpack(Measurements, msg)
        if measured is None:
            return
        self._readings.clear()
        if self._ranges:
            rows = [((a, b), (distance,)) for a, b, distance in measured.ranges]
        else:
            rows = [((name,), point) for name, point in measured.positions]  # type: ignore[misc]
        for who, values in rows:
            if all(name in places for name in who):
                self._readings.put([places[name] for name in who], self._node.elapsed(), values)

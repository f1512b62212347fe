"""Positions or ranges from live topics, found by name and subscribed to whatever their type.

A reading's age goes by its arrival: header stamps come from other clocks, and are often wrong.
"""

from typing import Any

import numpy as np
from sensor_msgs import msg as sensor_msgs

from bpmsr_ros.motion.kinematics import compose
from bpmsr_ros.nodes.runtime.base import ScenarioNode
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.finder import TopicFinder, message_class
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Measurements
from bpmsr_ros.topology.readings import POSITION_TYPES, RANGE_TYPES, position_of, range_of
from bpmsr_ros.topology.snapshots import Snapshot
from bpmsr_ros.topology.sources import LatestReadings


class LiveTopology:
    """With ``only``, it takes just that robot's ranges. ``recorded`` is a replayed bag's topic."""

    def __init__(self, node: ScenarioNode, only: str, recorded: str) -> None:
        self._node = node
        scenario, topology = node.scenario, node.scenario.topology
        self._ranges = topology.kind == "ranges"
        self._readings = LatestReadings(
            len(scenario.names), self._ranges, topology.max_age, scenario.obstacles
        )
        self._finder = None
        if topology.topics and not recorded:
            self._finder = TopicFinder(node, scenario, topology.topics, only)
        if recorded:
            node.create_subscription(sensor_msgs.JointState, recorded, self._on_recorded, NEWEST)

    def snapshot(self, round_: int) -> Snapshot:
        return self._readings.snapshot(self._node.elapsed())

    def discover(self) -> None:
        """Subscribe to the matching topics that have appeared since the last call."""
        places = self._node.scenario.places
        for topic, types, who in self._finder.new() if self._finder else ():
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
                    x, y, _, *z = compose(
                        origin, np.array([*point[:2], 0.0, point[2]][: len(origin)])
                    )
                    point = (x, y, z[0] if z else point[2])
                self._readings.put(who, self._node.elapsed(), point)

        self._node.create_subscription(message_class(type_name), topic, take, NEWEST)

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

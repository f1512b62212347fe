"""``monitor``: /diagnostics for each robot, and markers for RViz."""

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from visualization_msgs.msg import MarkerArray

from bpmsr_ros.analysis.health import Health
from bpmsr_ros.nodes.markers import fleet_markers
from bpmsr_ros.nodes.runtime.presence import Presence
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Driving,
    Measurements,
    Neighbors,
    RoundResult,
    Status,
)
from bpmsr_ros.scenario.formation import arrange
from bpmsr_ros.topology.snapshots import Positions, from_message


class Monitor(RoundNode):
    # In mid-round, the reports on the round before have come.
    lead = -0.25
    urgent = False

    def __init__(self, **options: Any) -> None:
        super().__init__("monitor", **options)
        scenario = self.scenario
        self._frame = self.setting("frame", "world", "Frame of the robots' positions").text()
        self._health = Health(scenario)
        # Robots whose positions are not measured stand on a circle.
        self._points = np.pad(arrange("circle", len(scenario.names), 1.5), ((0, 0), (0, 1)))
        self.connect(None)
        self.channel.listen(Measurements, "", OPERATOR, self._on_measurements)
        for name in scenario.names:
            self.channel.listen(RoundResult, name, name, self._health.take)
            self.channel.listen(Status, name, name, self._health.take)
            self.channel.listen(Neighbors, name, OPERATOR, self._on_neighbors)
            if scenario.formation:
                self.channel.listen(Driving, name, name, self._health.take)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._markers = self.create_publisher(MarkerArray, "bpmsr/markers", 1)
        self._presence = Presence(self, scenario)
        self.keep_rounds()

    def begin_round(self, round_: int) -> None:
        if self._markers.get_subscription_count():
            markers = fleet_markers(self.scenario, self._health, round_, self._points, self._frame)
            self._markers.publish(MarkerArray(markers=markers))

    def housekeep(self) -> None:
        message, round_ = DiagnosticArray(), self.fleet_round()
        message.header.stamp = self.get_clock().now().to_msg()
        self._presence.discover()
        inputs = self._presence.inputs()
        for name in self.scenario.names:
            found = self._health.diagnose(name, round_, inputs)
            message.status.append(
                DiagnosticStatus(
                    level=bytes([found.level]),
                    name=f"bpmsr: {f'{self.fleet_prefix()}/{name}'.lstrip('/')}",
                    message=found.message,
                    hardware_id=name,
                    values=[KeyValue(key=key, value=value) for key, value in found.values.items()],
                )
            )
        self._diagnostics.publish(message)

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        if neighbors.addressee in self.scenario.places:
            self._health.take(neighbors)

    def _on_measurements(self, measurements: Measurements) -> None:
        snapshot = from_message(measurements, self.scenario.places, ())
        if isinstance(snapshot, Positions):
            self._points[snapshot.known] = snapshot.points[snapshot.known]

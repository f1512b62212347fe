"""Recording a fleet's topics into a bag, undecoded."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from bpmsr_ros.nodes.runtime.channel import LATCHED, OFFER, REQUEST
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Measurements, Start, Status
from bpmsr_ros.recordings.bags.writer import BagWriter


class Recorder:
    """Writes nothing before ``rolling`` is set, but for the latched topics."""

    def __init__(self, node: RoundNode, path: Path) -> None:
        self.rolling = not node.awaits_start
        #: The topics on which something has come.
        self.heard: set[str] = set()
        self._node, self._writer = node, BagWriter(path)
        self._shift = self._last = 0
        scenario, prefix = node.scenario, node.fleet_prefix()
        # On one machine nothing may be lost. Over a radio, asking again would add to the load.
        self._qos = OFFER if node.awaits_start else REQUEST
        self._record(String, prefix + wire.SCENARIO_TOPIC, LATCHED)
        self._record(JointState, node.channel.topic(Start), LATCHED)
        for kind in (Status, Measurements):
            self._record(JointState, node.channel.topic(kind), self._qos)
        for name in scenario.names:
            for robot_kind in wire.ROBOT_KINDS:
                self._record(JointState, node.channel.topic(robot_kind, name), self._qos)
            if scenario.formation:
                command = TwistStamped if scenario.formation.stamped else Twist
                self._record(Odometry, f"{prefix}/{name}/odom", REQUEST)
                self._record(command, f"{prefix}/{name}/cmd_vel", REQUEST)

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()

    def _record(self, kind: Any, topic: str, qos: Any) -> None:
        type_name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        take: Callable[[bytes], None] = partial(self._take, topic, type_name, qos is LATCHED)
        self._node.create_subscription(kind, topic, take, qos, raw=True)

    def _take(self, topic: str, type_name: str, latched: bool, data: bytes) -> None:
        self.heard.add(topic)
        now = self._node.now_ns()
        # Simulated time reads zero until /clock comes, and may then begin decades later.
        if now and (self.rolling or latched):
            # A bag is read in order of time, so its time goes on when the clock jumps back.
            self._shift = max(self._shift, self._last - now)
            self._last = now + self._shift
            self._writer.write(topic, type_name, self._last, data, latched)

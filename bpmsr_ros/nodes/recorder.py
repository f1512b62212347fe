"""Recording a fleet's topics into a bag, undecoded."""

import threading
from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from bpmsr_ros.motion.frames import TF_TYPE
from bpmsr_ros.nodes.runtime.annex import Annex, give_way
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import LATCHED, OFFER, REQUEST
from bpmsr_ros.nodes.runtime.live_reference import plain_type
from bpmsr_ros.nodes.runtime.poses import STATIC
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.nodes.runtime.typed import TypedTopics
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Driving, Eviction, Measurements, Order, Start, Status
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.recordings.bags.writer import BagWriter
from bpmsr_ros.scenario.formation import Formation
from bpmsr_ros.scenario.pose_reader import PoseReader

#: Robots beyond which acknowledging each message would take the time that their rounds need.
_CROWD = 50
#: Further participants that record a crowd. Discovery on loopback has no room for more.
_ANNEXES = 3


class Recorder:
    """Writes nothing before ``rolling`` is set, but for the latched topics."""

    def __init__(self, node: RoundNode, path: Path) -> None:
        self.rolling = not node.awaits_start
        #: The topics on which something has come.
        self.heard: set[str] = set()
        self._node, self._writer = node, BagWriter(path)
        self._shift = self._last = 0
        self._lock = threading.Lock()
        #: Static transforms that came before the clock did. They are not sent again.
        self._early: list[tuple[str, bool, str, bytes]] = []
        scenario, prefix = node.scenario, node.fleet_prefix()
        # On one machine nothing should be lost. Over a radio, asking again would add to the load.
        self._qos = OFFER if node.awaits_start and len(scenario.names) <= _CROWD else REQUEST
        self._record(String, prefix + wire.SCENARIO_TOPIC, LATCHED)
        self._record(JointState, node.channel.topic(Start), LATCHED)
        for kind in (Status, Measurements):
            self._record(JointState, node.channel.topic(kind), self._qos)
        if node.channel.keyring:
            self._record(JointState, node.channel.topic(Eviction), self._qos)
        count = _ANNEXES if len(scenario.names) > _CROWD else 0
        self._annexes = [Annex(node, number + 1) for number in range(count)]
        listeners = [node, *(annex.node for annex in self._annexes)]
        for name, listener in zip(scenario.names, cycle(listeners)):
            for each in (*scenario.settings.algorithm.speech, *wire.ACCOUNTS):
                self._record(JointState, node.channel.topic(each, name), self._qos, listener)
        if isinstance(reference := scenario.reference, LiveReference):
            kind = JointState if node.channel.keyring else plain_type(reference)
            for topic in reference.topics(prefix):
                self._record(kind, topic, REQUEST)
        if scenario.formation:
            self._record_driving(scenario.formation, prefix)
        for annex in self._annexes:
            annex.open()
        if self._annexes:
            give_way()

    def flush(self) -> None:
        early, self._early = self._early, []
        for message in early:
            self._take(*message)
        with self._lock:
            self._writer.flush()
        for annex in self._annexes:
            annex.check()

    def close(self) -> None:
        with self._lock:
            self.rolling = False
            self._writer.close()
        for annex in self._annexes:
            annex.close()

    def _record_driving(self, formation: Formation, prefix: str) -> None:
        wiring, node = formation.wiring, self._node
        command = (
            PoseStamped if wiring.sends_goals else TwistStamped if formation.stamped else Twist
        )
        reader, poses = PoseReader(wiring, prefix), TypedTopics(node)
        self._record(JointState, node.channel.topic(Order), self._qos)
        for name in node.scenario.names:
            self._record(JointState, node.channel.topic(Driving, name), self._qos)
            self._record(command, wiring.command_topic(name, prefix), REQUEST)
            for topic in reader.add(name):
                static = reader.is_static(topic)
                take, qos = partial(self._take, topic, static), STATIC if static else REQUEST
                poses.subscribe(topic, reader.types(topic), take, qos, raw=True)

    def _record(self, kind: Any, topic: str, qos: Any, node: SteadyNode | None = None) -> None:
        type_name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        take: Callable[[bytes], None] = partial(self._take, topic, qos is LATCHED, type_name)
        (node or self._node).create_subscription(kind, topic, take, qos, raw=True)

    def _take(self, topic: str, latched: bool, type_name: str, data: bytes) -> None:
        self.heard.add(topic)
        with self._lock:
            now = self._node.now_ns()
            # Simulated time reads zero until /clock comes, and may then begin decades later.
            if not now and type_name == TF_TYPE and latched:
                self._early.append((topic, latched, type_name, data))
            elif now and (self.rolling or latched):
                # A bag is read in order of time, so its time goes on when the clock jumps back.
                self._shift = max(self._shift, self._last - now)
                self._last = now + self._shift
                self._writer.write(topic, type_name, self._last, data, latched)

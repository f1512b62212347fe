"""The node behind ``bpmsr doctor``. It only listens."""

import math
import time
from functools import partial
from typing import TYPE_CHECKING, Any

from rclpy.qos import QoSCompatibility, qos_check_compatible
from sensor_msgs.msg import JointState

from bpmsr_ros.analysis.checkup import Checkup, Heard
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import REQUEST
from bpmsr_ros.nodes.runtime.presence import Presence
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Activation, Driving, State, Status
from bpmsr_ros.protocol.reference import LiveReference

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Roster

_MAX_STATUSES = 10_000


class Doctor(SteadyNode):
    def __init__(
        self, checkup: Checkup, roster: "Roster | None", seconds: float, **options: Any
    ) -> None:
        super().__init__("bpmsr_doctor", **options)
        self._checkup, self._roster, self._ends = checkup, roster, time.monotonic() + seconds
        for name in checkup.scenario.names:
            topic = self.fleet_prefix() + wire.topic(Status, name)
            self.create_subscription(JointState, topic, partial(self._on_status, name), REQUEST)
            if checkup.scenario.formation:
                topic = self.fleet_prefix() + wire.topic(Driving, name)
                self.create_subscription(
                    JointState, topic, partial(self._on_driving, name), REQUEST
                )
        self._presence = Presence(self, checkup.scenario)
        self.every(0.25, self._presence.discover)
        self.every(0.1, self._check_time)

    def stop(self) -> None:
        self._checkup.inputs = self._presence.inputs()
        scenario, prefix = self._checkup.scenario, self.fleet_prefix()
        spoken = {prefix + wire.topic(k, n) for k in (Activation, State) for n in scenario.names}
        others = {f"{prefix}/{n}/{word}" for n in scenario.names for word in ("odom", "cmd_vel")}
        if scenario.formation:
            others = set(scenario.formation.wiring.topics(prefix))
        if isinstance(scenario.reference, LiveReference):
            others.update(scenario.reference.topics(prefix))
        inputs = scenario.topology.topics
        ours = tuple(f"{prefix}/{name}/bpmsr/".replace("//", "/") for name in ("", *scenario.names))
        statuses = [wire.topic(Status, name) for name in scenario.names]
        for topic, _ in self.get_topic_names_and_types():
            measures = inputs and (inputs.match(topic) or inputs.match(topic.removeprefix(prefix)))
            if topic.startswith(ours) or topic in others or measures:
                self._inspect(topic, topic in spoken)
            else:
                elsewhere = {topic.removesuffix(s) or "/" for s in statuses if topic.endswith(s)}
                self._checkup.other_namespaces |= elsewhere

    def _inspect(self, topic: str, one_voice: bool) -> None:
        publishers = self.get_publishers_info_by_topic(topic)
        if one_voice and len(publishers) > 1:
            self._checkup.shared_topics.append(topic)
        for subscriber in self.get_subscriptions_info_by_topic(topic):
            if subscriber.node_name == self.get_name():
                continue
            for publisher in publishers:
                verdict, why = qos_check_compatible(publisher.qos_profile, subscriber.qos_profile)
                if publisher.topic_type != subscriber.topic_type:
                    why = f"{publisher.topic_type} is sent, and {subscriber.topic_type} expected"
                elif verdict != QoSCompatibility.ERROR:
                    continue
                ends = (
                    f"{e.node_namespace.rstrip('/')}/{e.node_name}" for e in (publisher, subscriber)
                )
                why = why.replace("ERROR: ", "").rstrip("; ")
                self._checkup.qos_mismatches.append(f"{topic}, from {' to '.join(ends)}: {why}")

    def _on_status(self, name: str, msg: JointState) -> None:
        now, status, authentic = self.now_ns() / 1e9, wire.unpack(Status, msg), None
        if (
            status is None
            or status.sender != name
            or not math.isfinite(status.clock + status.slowest)
        ):
            return
        if self._roster is not None:
            from bpmsr_ros.protocol.signatures import Keyring

            authentic = wire.is_authentic(status, msg, Keyring(self._roster, status.run))
        heard = self._checkup.heard.setdefault(name, [])
        if authentic or len(heard) < _MAX_STATUSES:
            heard.append(Heard(status, now, authentic))

    def _on_driving(self, name: str, msg: JointState) -> None:
        driving = wire.unpack(Driving, msg)
        if driving is None or driving.sender != name:
            return
        if self._roster is not None:
            from bpmsr_ros.protocol.signatures import Keyring

            # Only a status names the run that a signature is bound to.
            runs = [h.status.run for h in self._checkup.heard.get(name, []) if h.authentic]
            if not (runs and wire.is_authentic(driving, msg, Keyring(self._roster, runs[-1]))):
                return
        before = self._checkup.driving.get(name)
        if before is None or driving.round >= before.round:
            self._checkup.driving[name] = driving

    def _check_time(self) -> None:
        self.finished = time.monotonic() > self._ends

"""Listening to all that the audit goes by, for ``monitor`` and ``doctor``."""

from collections.abc import Callable
from functools import partial

from sensor_msgs.msg import JointState

from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import REQUEST
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import (
    Driving,
    Eviction,
    Measurements,
    Neighbors,
    Reference,
    RoundResult,
    Status,
)
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.scenario.model import Scenario


def overhear(
    node: SteadyNode,
    scenario: Scenario,
    signed: bool,
    take: Callable[[type, str, JointState], None],
) -> None:
    """Hand ``take`` each message's kind, the robot whose topic it is on, and the message."""
    prefix, speech = node.fleet_prefix(), scenario.settings.algorithm.speech
    kinds = [*speech, RoundResult, Status, Neighbors] + [Driving] * bool(scenario.formation)
    topics = [(kind, name) for name in scenario.names for kind in kinds]
    topics += [(Measurements, ""), (Eviction, "")]
    routes = {prefix + wire.topic(kind, robot): (kind, robot) for kind, robot in topics}
    if signed and isinstance(scenario.reference, LiveReference):
        routes |= dict.fromkeys(scenario.reference.topics(prefix), (Reference, ""))
    for topic, route in routes.items():
        node.create_subscription(JointState, topic, partial(take, *route), REQUEST)

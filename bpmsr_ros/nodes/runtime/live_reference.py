"""A leader's reference from a topic."""

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs import msg as geometry_msgs
from std_msgs import msg as std_msgs

from bpmsr_ros.motion.readings import parts_of, yaw_of
from bpmsr_ros.nodes.runtime.channel import REQUEST
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import OPERATOR, Reference, Vector
from bpmsr_ros.protocol.reference import LiveReference, nearest_turn
from bpmsr_ros.protocol.robot import is_valid

#: Seconds by which a signed reference may be old or early.
_FRESH = 2.0


def plain_type(reference: LiveReference) -> Any:
    """Return the message class of a reference that is not signed."""
    return getattr(std_msgs, reference.type, None) or getattr(geometry_msgs, reference.type)


class ReferenceInput:
    """The latest valid value, as a function of the round. With keys, only a signed one counts."""

    def __init__(self, node: RoundNode, reference: LiveReference) -> None:
        self._node, self._round = node, -1
        #: What holds until a value comes. A leader that starts late must not announce it.
        self.initial = reference.initial
        #: What the robot goes by meanwhile, if anything: a first yaw must be on the same turn.
        self.held: Callable[[], Vector | None] = lambda: None
        self._value: Vector | None = None
        self._came: float | None = None
        self._size = node.scenario.settings.dimension
        self._turns = bool(node.scenario.formation and node.scenario.formation.turns)
        for topic in reference.topics(node.channel.prefix):
            if node.channel.keyring:
                node.channel.listen(Reference, "", OPERATOR, self._on_signed, topic, awaited=False)
            else:
                node.create_subscription(plain_type(reference), topic, self._on_plain, REQUEST)

    def __call__(self, round_: int) -> Vector | None:
        return self._value or self.initial

    @property
    def age(self) -> float:
        """Seconds since a value came, or -1 if none has."""
        return -1.0 if self._came is None else max(self._node.elapsed() - self._came, 0.0)

    def restart(self) -> None:
        self._round = -1

    def _on_signed(self, reference: Reference) -> None:
        # A replay must not bring back an earlier reference, not even to a leader that rebooted.
        slack = math.ceil(_FRESH / self._node.scenario.period)
        if (
            reference.round <= self._round
            or abs(reference.round - self._node.fleet_round()) > slack
        ):
            self._node.on_drop("late")
        elif self._take(reference.values):
            self._round = reference.round

    def _on_plain(self, msg: Any) -> None:
        if hasattr(msg, "data"):
            self._take((msg.data,) if isinstance(msg.data, float) else tuple(msg.data))
        else:
            point = msg.pose.position if hasattr(msg, "pose") else getattr(msg, "point", msg)
            yaw = (yaw_of(parts_of(msg)[1]),) if self._turns else ()
            self._take((point.x, point.y, point.z)[: self._size - len(yaw)] + yaw)

    def _take(self, values: Vector) -> bool:
        if not is_valid(values, self._size):
            self._node.on_drop("malformed")
            self._node.get_logger().warning(
                f"ignoring a reference that is not {self._size} finite numbers",
                throttle_duration_sec=10,
            )
            return False
        if self._turns and (before := self._value or self.initial or self.held()):
            values = nearest_turn(before, values)
        self._value, self._came = values, self._node.elapsed()
        return True

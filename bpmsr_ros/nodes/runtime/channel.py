"""A node's publishers and subscriptions for protocol messages, with signing and checking."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from bpmsr_ros.nodes.runtime import cdr
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.switchboard import Listener
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import OPERATOR, Message, Relay, Start

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Keyring

#: Deep enough that a flood on a topic does not push the true message out before it is read.
DEPTH = 400
#: A reliable publisher suits every subscriber, and a best-effort subscriber every publisher. The
#: pair never waits for a lost packet, which would be too late for its round anyway.
OFFER = QoSProfile(depth=DEPTH)
REQUEST = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _Arrival:
    """A message, unpacked and checked once for all who listen here with the same keys."""

    def __init__(self, kind: type, data: bytes) -> None:
        self._msg = msg = cdr.decode(data)
        self.is_hello = msg is not None and wire.is_hello(msg)
        self.message: Any = None if msg is None or self.is_hello else wire.unpack(kind, msg)
        self._authentic: bool | None = None

    def is_authentic(self, keyring: "Keyring") -> bool:
        if self._authentic is None:
            self._authentic = wire.is_authentic(self.message, self._msg, keyring)
        return self._authentic


class Channel:
    """``prefix`` is the fleet's namespace. ``on_drop`` is told why each message was refused."""

    def __init__(
        self,
        node: SteadyNode,
        prefix: str,
        keyring: "Keyring | None",
        on_drop: Callable[[str], None],
    ) -> None:
        self.keyring = keyring
        #: If set, messages that are addressed to anyone else are passed over unchecked.
        self.addressee = ""
        self._node, self.prefix, self._on_drop = node, prefix, on_drop
        self._publishers: dict[tuple[type, str], Any] = {}
        self._listeners: dict[tuple[type, str], tuple[Hashable, Listener]] = {}
        #: The subscriptions on which nothing has come yet.
        self.unheard: set[tuple[type, str]] = set()

    def topic(self, kind: type, robot: str = "") -> str:
        return self.prefix + wire.topic(kind, robot)

    def advertise(self, kind: type, robot: str = "", topic: str = "") -> None:
        qos, topic = LATCHED if kind is Start else OFFER, topic or self.topic(kind, robot)
        publisher = self._node.create_publisher(JointState, topic, qos)
        self._publishers[kind, robot] = publisher, publisher.topic_name

    def send(self, message: Message, now_ns: int, fallback: str = "") -> None:
        """Publish on its owner's topic; on that of ``fallback`` if we have no such publisher."""
        kind, packet = type(message), wire.pack(message, self.keyring)
        robot = wire.owner(message)
        self._publish(
            kind, robot if (kind, robot) in self._publishers else fallback, packet, now_ns
        )

    def greet(self, kind: type, robot: str, now_ns: int) -> None:
        self._publish(kind, robot, wire.hello(robot or OPERATOR), now_ns)

    def listen(
        self,
        kind: type,
        robot: str,
        sender: str,
        callback: Callable[[Any], None],
        topic: str = "",
        awaited: bool = True,
    ) -> None:
        """Hand ``callback`` the messages on a robot's topic that are truly from ``sender``.

        A node is not ready before something has come on each topic that is ``awaited``.
        """
        key, keyring = (kind, robot), self.keyring
        qos, topic = LATCHED if kind is Start else REQUEST, topic or self.topic(kind, robot)

        def take(arrival: _Arrival) -> None:
            self.unheard.discard(key)
            message = arrival.message
            if message is None:
                if not arrival.is_hello:
                    self._on_drop("malformed")
            elif self.addressee and getattr(message, "addressee", "") not in ("", self.addressee):
                return
            elif message.sender != sender:
                self._on_drop("unknown")
            # A relay is worth no more than the words in it, which have signatures of their own.
            elif keyring and kind is not Relay and not arrival.is_authentic(keyring):
                self._on_drop("forged")
            else:
                callback(message)

        def subscribe(tell: Listener) -> Any:
            return self._node.create_subscription(
                JointState, topic, lambda data: tell(_Arrival(kind, data)), qos, raw=True
            )

        if awaited:
            self.unheard.add(key)
        line = topic, kind, keyring and (keyring.roster.digest, keyring.run)
        self._node.switchboard.connect(line, take, self._node, subscribe)
        self._listeners[key] = line, take

    def ignore(self, kind: type, robot: str) -> None:
        self.unheard.discard((kind, robot))
        self._node.switchboard.disconnect(*self._listeners.pop((kind, robot)))

    def _publish(self, kind: type, robot: str, packet: wire.Packet, now_ns: int) -> None:
        publisher, topic = self._publishers[kind, robot]
        publisher.publish(cdr.encode(packet, now_ns))
        self._node.on_publish(topic)

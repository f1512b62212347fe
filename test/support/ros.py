"""Our nodes as real processes, and a plain rclpy client that drives their clock."""

import array
import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bpmsr_ros.nodes.executables import TIED
from bpmsr_ros.nodes.runtime import fast_dds
from bpmsr_ros.nodes.runtime.environment import own_domain
from bpmsr_ros.protocol import wire
from support.commands import LIMIT, wait_for

rclpy = pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")

from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import QoSProfile, ReliabilityPolicy  # noqa: E402
from rosgraph_msgs.msg import Clock  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class Child:
    """A process that runs these nodes, and that ends with the test whatever happens."""

    def __init__(self, specs, env, wrapper=(), words=()):
        self.path = Path(f"{specs[0].label}-{os.urandom(4).hex()}.log").absolute()
        command = [*wrapper, sys.executable, "-m", "bpmsr_ros.nodes.executables", TIED]
        command += [spec.as_argument() for spec in specs] + list(words)
        with self.path.open("w") as log:
            self.process = subprocess.Popen(
                command, env=env, stdin=subprocess.PIPE, stdout=log, stderr=log
            )

    @property
    def log(self):
        return self.path.read_text()

    @property
    def megabytes(self):
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6

    def end(self, number=signal.SIGINT):
        self.process.send_signal(number)
        status = self.process.wait(LIMIT)
        self.process.stdin.close()
        return status


class Client:
    def __init__(self, domain):
        self.env = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
        self.context = rclpy.Context()
        # The client needs the same settings as our nodes, but they must not inherit them from it.
        with pytest.MonkeyPatch.context() as patch:
            for name, value in fast_dds.settings(os.environ).items():
                patch.setenv(name, value)
            rclpy.init(context=self.context, domain_id=domain)
            self.node = rclpy.create_node("client", context=self.context)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._publishers = {}
        self.children = []
        #: Simulated seconds. None leaves /clock to someone else.
        self.time = None

    def start(self, *specs, words=(), **env):
        self.children.append(Child(specs, self.env | env, words=words))
        return self.children[-1]

    def publisher(self, kind, topic, qos=100):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def raw(self, topic, frame_id, name, position):
        msg = JointState(name=name, position=array.array("d", position))
        msg.header.frame_id = frame_id
        self.publisher(JointState, topic).publish(msg)

    def send(self, message, keyring=None, topic=None):
        topic = topic or wire.topic(type(message), wire.owner(message))
        self.raw(topic, *wire.pack(message, keyring))

    def collect(self, kind, topic, qos=100):
        got = []
        self.node.create_subscription(kind, topic, got.append, qos)
        return got

    def listen(self, kind, robot=""):
        """Return a dict that fills with the messages on a topic of ours, by round."""
        got = {}

        def take(msg):
            if not wire.is_hello(msg):
                message = wire.unpack(kind, msg)
                got[message.round] = message

        self.node.create_subscription(JointState, wire.topic(kind, robot), take, 100)
        return got

    def until(self, condition, what, repeat=lambda: None):
        """Spin until ``condition``. Delivery is best effort, so the clock and ``repeat`` recur."""

        def step():
            for child in self.children:
                assert child.process.poll() is None or child.process.stdin.closed, child.log
            if self.time is not None:
                clock = Clock()
                clock.clock.sec, clock.clock.nanosec = divmod(round(self.time * 1e9), 10**9)
                self.publisher(Clock, "/clock").publish(clock)
            repeat()
            self._executor.spin_once(timeout_sec=0.02)
            for _ in range(10):
                self._executor.spin_once(timeout_sec=0)

        return wait_for(condition, what, step)

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready, service)
        # A response can be lost while its own connection is still being made.
        futures = []
        done = self.until(
            lambda: next((future for future in futures if future.done()), None),
            f"an answer from {service}",
            lambda: futures.append(client.call_async(request)),
        )
        return done.result()

    def close(self):
        # We leave first: Fast DDS can crash as it closes shared memory that a killed peer holds.
        try:
            self._executor.shutdown()
            self.node.destroy_node()
            rclpy.shutdown(context=self.context)
        finally:
            for child in self.children:
                child.end(signal.SIGKILL)


@contextlib.contextmanager
def client():
    with own_domain() as domain, contextlib.closing(Client(domain)) as made:
        yield made

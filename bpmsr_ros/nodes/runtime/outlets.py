"""How a ``formation`` node commands its robot: with velocities, or with goals for a planner."""

import math
import time

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import linear, relative
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.pilot import Pilot
from bpmsr_ros.nodes.runtime.base import SteadyNode

#: Zero commands after the last other one. Several, since a base may listen best-effort.
_ZEROS = 5
#: Radians by which a formation's yaw must have changed for a new goal.
_TURNED = 0.1


class Velocities:
    """An idle robot falls silent, or a twist_mux would never let another source through."""

    def __init__(
        self, node: SteadyNode, pilot: Pilot, topic: str, stamped: bool, frame: str
    ) -> None:
        self._node, self._pilot, self._frame = node, pilot, frame
        self._kind = TwistStamped if stamped else Twist
        self._publisher = node.create_publisher(self._kind, topic, 10)
        self._zeros = self._listeners = 0
        self._checks_due = time.monotonic()

    def command(self, now: float) -> None:
        before, self._listeners = self._listeners, self._publisher.get_subscription_count()
        self._pilot.connected = self._listeners > 0
        twist = self._pilot.twist(now, time.monotonic())
        # A base that has just been found may still hold the last command of a node that died.
        if twist.any() or self._listeners > before:
            self._zeros = _ZEROS
        if twist.any() or self._zeros:
            self._zeros -= not twist.any()
            self._publish(twist.tolist())

    def finish(self) -> None:
        if self._zeros:
            self._publish([0.0, 0.0, 0.0])

    def check(self) -> None:
        """Warn now and then of a base that listens for the other type."""
        if time.monotonic() < self._checks_due:
            return
        self._checks_due = time.monotonic() + 3
        topic, ours = self._publisher.topic_name, self._kind.__name__
        for listener in self._node.get_subscriptions_info_by_topic(topic):
            theirs = listener.topic_type.rpartition("/")[2]
            if theirs != ours and theirs in ("Twist", "TwistStamped"):
                self._checks_due += 30
                self._node.get_logger().warning(
                    f"{listener.node_name} listens for {theirs} on {topic} and ignores {ours}; "
                    f"set stamped to {str(theirs == 'TwistStamped').lower()}"
                )

    def _publish(self, values: list[float]) -> None:
        message = self._kind()
        twist = getattr(message, "twist", message)
        twist.linear.x, twist.linear.y, twist.angular.z, twist.linear.z = [*values, 0.0][:4]
        if twist is not message:
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = self._frame
        self._publisher.publish(message)


class Goals:
    """Each goal makes a planner start again, so one is sent only when it has moved by ``step``.

    A planner drives on to its last goal, so a halt sends the robot's last trusted pose.
    """

    def __init__(
        self, node: SteadyNode, pilot: Pilot, topic: str, step: float, turns: bool
    ) -> None:
        self._node, self._pilot, self._step, self._turns = node, pilot, step, turns
        self._publisher = node.create_publisher(PoseStamped, topic, 10)
        self._sent: Floats | None = None
        self._listeners = 0
        #: Whether it has sent anything, and until then, where it first stood.
        self._has_spoken = False
        self._first: Floats | None = None

    def command(self, now: float) -> None:
        before, self._listeners = self._listeners, self._publisher.get_subscription_count()
        self._pilot.connected, found = self._listeners > 0, self._listeners > before
        goal = self._pilot.goal(now, time.monotonic())
        if goal is None:
            told_to = self._pilot.stopped and (found or not self._has_spoken)
            if self._listeners and (self._sent is not None or told_to or self._drifts()):
                self._hold()
        elif self._sent is None or found or self._has_moved(goal - self._sent):
            self._sent, self._has_spoken = goal, True
            self._publish(goal)

    def finish(self) -> None:
        if self._sent is not None:
            self._hold()

    def check(self) -> None:
        """A goal has only one type."""

    def _hold(self) -> None:
        if np.isfinite(pose := self._pilot.lookout.pose).all():
            self._sent, self._has_spoken = None, True
            self._publish(pose)

    def _drifts(self) -> bool:
        """Tell whether the planner is still on its way to the goal of a node that died."""
        if self._has_spoken or not np.isfinite(pose := self._pilot.lookout.pose).all():
            return False
        self._first = pose if self._first is None else self._first
        return bool(lengths(linear(pose - self._first)) > self._pilot.lookout.post.drive.radius)

    def _has_moved(self, change: Floats) -> bool:
        turned = self._turns and abs(change[2]) > _TURNED
        return bool(turned or lengths(linear(change)) > self._step)

    def _publish(self, pose: Floats) -> None:
        lookout, message = self._pilot.lookout, PoseStamped()
        # In the frame of its own poses, which with local odometry is not the world's.
        pose = pose if lookout.origin is None else relative(lookout.origin, pose)
        x, y, heading, z = [*pose.tolist(), 0.0][:4]
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.header.frame_id = lookout.frames.get(lookout.post.place, lookout.post.world_frame)
        at, facing = message.pose.position, message.pose.orientation
        at.x, at.y, at.z = x, y, z
        facing.z, facing.w = math.sin(heading / 2), math.cos(heading / 2)
        self._publisher.publish(message)

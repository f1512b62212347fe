"""``world``: the built-in kinematic simulator, on the topics that the formation is wired to."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from bpmsr_ros.motion.controller import Controller
from bpmsr_ros.motion.frames import TF_TYPE
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, advance, compose, linear, relative
from bpmsr_ros.motion.readings import reading_of
from bpmsr_ros.nodes.runtime.base import ScenarioNode
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.typed import message_class


class World(ScenarioNode):
    """As in Gazebo, a command holds until the next. Obstacles stop a robot; robots do not.

    Where the formation sends goals, it also stands in for each robot's planner.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__("world", **options)
        self._formation = formation = self.scenario.moving()
        speed = self.setting("speed", 1.0, "Simulated seconds for each real one")
        # Rounds and commands both need their halves and wholes to fall near a tick.
        self._step_ns = round(min(CONTROL_PERIOD / 2, self.scenario.period / 4) * 1e9)
        self._now = self._next_odometry = 0
        self._poses = formation.start.copy()
        self._twists = np.zeros_like(self._poses)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self._origins = formation.origins
        self._goals = np.full_like(linear(self._poses), np.nan)
        self._planner = Controller(formation.drive, self.scenario.obstacles)
        self._odometry = []
        for place, name in enumerate(self.scenario.names):
            self._listen(place, name)
            self._odometry.append(self._speak(name))
        self.every(self._step_ns / 1e9 / speed.number(None, 0.01, 1000), self._step)

    def _listen(self, place: int, name: str) -> None:
        formation = self._formation
        kind, take = TwistStamped if formation.stamped else Twist, self._on_twist
        if formation.wiring.sends_goals:
            kind, take = PoseStamped, self._on_goal
        topic = formation.wiring.command_topic(name, self.fleet_prefix())
        # A goal comes once, and must not be lost.
        qos = 1 if formation.wiring.sends_goals else NEWEST
        self.create_subscription(kind, topic, partial(take, place), qos)

    def _speak(self, name: str) -> tuple[Callable[[Odometry], None], Odometry]:
        """Return how to publish a robot's odometry, and the message to fill."""
        wiring = self._formation.wiring
        topic = wiring.pose_topics(name, self.fleet_prefix())[0]
        message = Odometry(child_frame_id=wiring.frames.get(name, f"{name}/base_link"))
        common = "" if self._formation.local_odometry else "world"
        message.header.frame_id = wiring.world_frame or common or f"{name}/odom"
        if name not in wiring.frames:
            return self.create_publisher(Odometry, topic, 10).publish, message
        kind = message_class(TF_TYPE)
        publisher = self.create_publisher(kind, topic, 100)
        return lambda odometry: publisher.publish(
            kind(transforms=[_as_transform(odometry)])
        ), message

    def _on_goal(self, place: int, msg: PoseStamped) -> None:
        goal = reading_of(msg).pose(self._formation.flies)
        self._goals[place] = linear(compose(self._origins[place], goal))

    def _on_twist(self, place: int, msg: Any) -> None:
        twist = getattr(msg, "twist", msg)
        values = (twist.linear.x, twist.linear.y, twist.angular.z, twist.linear.z)[
            : self._twists.shape[1]
        ]
        self._twists[place] = values if all(map(math.isfinite, values)) else 0

    def _step(self) -> None:
        seconds, drive = self._step_ns / 1e9, self._formation.drive
        before, planned = self._poses, np.flatnonzero(np.isfinite(self._goals).all(axis=1))
        if len(planned):
            self._twists[planned] = self._planner.twists(before, planned, self._goals[planned])
        self._poses = advance(before, self._twists, seconds, drive, self.scenario.obstacles)
        self._now += self._step_ns
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(self._now, 10**9)
        self._clock_out.publish(clock)
        if self._now < self._next_odometry:
            return
        self._next_odometry += round(CONTROL_PERIOD * 1e9)
        poses, moved = relative(self._origins, self._poses), relative(before, self._poses)
        for (publish, message), pose, step in zip(self._odometry, poses, moved, strict=True):
            message.header.stamp = clock.clock
            at, twist = message.pose.pose, message.twist.twist
            at.position.x, at.position.y = float(pose[0]), float(pose[1])
            at.orientation.z, at.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
            twist.linear.x, twist.linear.y = float(step[0] / seconds), float(step[1] / seconds)
            twist.angular.z = math.remainder(step[2], math.tau) / seconds
            if self._formation.flies:
                at.position.z, twist.linear.z = float(pose[3]), float(step[3] / seconds)
            publish(message)


def _as_transform(odometry: Odometry) -> TransformStamped:
    message = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
    at, to = odometry.pose.pose.position, message.transform.translation
    to.x, to.y, to.z = at.x, at.y, at.z
    message.transform.rotation = odometry.pose.pose.orientation
    return message

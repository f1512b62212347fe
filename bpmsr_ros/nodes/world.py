"""``world``: the built-in kinematic simulator, on the topics of the Gazebo bridge."""

import math
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, advance, relative
from bpmsr_ros.nodes.runtime.base import ScenarioNode
from bpmsr_ros.nodes.runtime.channel import NEWEST


class World(ScenarioNode):
    """As in Gazebo, a command holds until the next. Obstacles stop a robot; robots do not."""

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
        self._odometry = []
        for place, name in enumerate(self.scenario.names):
            kind, take = (
                TwistStamped if formation.stamped else Twist,
                partial(self._on_twist, place),
            )
            self.create_subscription(kind, f"{name}/cmd_vel", take, NEWEST)
            frame = f"{name}/odom" if formation.local_odometry else "world"
            message = Odometry(child_frame_id=f"{name}/base_link")
            message.header.frame_id = frame
            self._odometry.append((self.create_publisher(Odometry, f"{name}/odom", 10), message))
        self.every(self._step_ns / 1e9 / speed.number(None, 0.01, 1000), self._step)

    def _on_twist(self, place: int, msg: Any) -> None:
        twist = getattr(msg, "twist", msg)
        values = (twist.linear.x, twist.linear.y, twist.angular.z, twist.linear.z)[
            : self._twists.shape[1]
        ]
        self._twists[place] = values if all(map(math.isfinite, values)) else 0

    def _step(self) -> None:
        seconds, drive = self._step_ns / 1e9, self._formation.drive
        before = self._poses
        self._poses = advance(before, self._twists, seconds, drive, self.scenario.obstacles)
        self._now += self._step_ns
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(self._now, 10**9)
        self._clock_out.publish(clock)
        if self._now < self._next_odometry:
            return
        self._next_odometry += round(CONTROL_PERIOD * 1e9)
        poses, moved = relative(self._formation.origins, self._poses), relative(before, self._poses)
        for (out, message), pose, step in zip(self._odometry, poses, moved, strict=True):
            message.header.stamp = clock.clock
            at, twist = message.pose.pose, message.twist.twist
            at.position.x, at.position.y = float(pose[0]), float(pose[1])
            at.orientation.z, at.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
            twist.linear.x, twist.linear.y = float(step[0] / seconds), float(step[1] / seconds)
            twist.angular.z = math.remainder(step[2], math.tau) / seconds
            if self._formation.flies:
                at.position.z, twist.linear.z = float(pose[3]), float(step[3] / seconds)
            out.publish(message)

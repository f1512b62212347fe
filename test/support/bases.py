"""Bases as other people's drivers are: they obey cmd_vel, and publish poses in their own way."""

import math
from collections import defaultdict

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, Twist
from nav_msgs.msg import Odometry

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.motion.kinematics import advance, relative
from bpmsr_ros.protocol.messages import Driving, Estimate
from support.commands import write_scenario
from support.fleets import small

KINDS = (Odometry, PoseStamped, PoseWithCovarianceStamped, TransformStamped)
STEP = 0.05


def pose_message(kind, pose, frame="map", lost=False):
    message = kind()
    message.header.frame_id = frame
    if kind is TransformStamped:
        at, facing = message.transform.translation, message.transform.rotation
    else:
        inner = getattr(message.pose, "pose", message.pose)
        at, facing = inner.position, inner.orientation
    facing.w = 0.0
    if not lost:
        at.x, at.y = float(pose[0]), float(pose[1])
        facing.z, facing.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
    return message


def line(keys=None, topology=None, **formation):
    """Return the plan of six robots in a line at x = 30. robot_4 is between robot_3 and robot_5."""
    document = small(
        initial=None,
        reference={"steps": {0: [30, 40]}},
        topology=topology or {"heard": True},
        formation={"shape": "line", "base": "holonomic"} | formation,
    )
    scenario = load_scenario(write_scenario(document))
    return Plan(scenario, keys=keys, start=0.0, endless=True, sim_time=True, run="")


class Bases:
    """They move on the client's clock, which ``until`` advances. A command holds until the next.

    ``goal`` is told to the formation nodes as their estimate. ``publish`` may be replaced.
    """

    def __init__(self, ros, plan, topic="/{}/odom", command="/{}/cmd_vel", kinds=(Odometry,)):
        self.ros, self.plan, self.names = ros, plan, plan.scenario.names
        self.poses = plan.scenario.formation.start.copy()
        self.origins = np.zeros_like(self.poses)
        self.topic, self.kinds, self.goal, self.rings = topic, kinds, None, {}
        self.commands = {n: ros.collect(Twist, command.format(n)) for n in self.names if command}
        self.accounts, self.nodes = {}, {}
        self._commanded = defaultdict(lambda: (0, ros.time))
        ros.time = 5.0

    def start(self, *names, **env):
        """Start these robots' formation nodes, in one process."""
        child = self.ros.start(
            *[self.plan.node("formation", n, neighbors="heard") for n in names], **env
        )
        for name in names:
            if name not in self.accounts:
                self.accounts[name] = self.ros.listen(Driving, name)
            self.accounts[name].clear()
            self.nodes[name] = child
        return child

    def pose(self, name):
        return self.poses[self.names.index(name)]

    def place(self, name):
        return self.plan.scenario.formation.places(self.goal)[self.names.index(name)]

    def halt(self, name):
        told = self.accounts[name]
        return told[max(told)].halt if told else None

    def publish(self, name, pose, **how):
        kind = self.kinds[self.names.index(name) % len(self.kinds)]
        self.ros.publisher(kind, self.topic.format(name)).publish(pose_message(kind, pose, **how))

    def step(self):
        # A robot that drives commands ten times a second, so time waits for one that is behind.
        for name, commands in self.commands.items():
            if not self.is_driven(name) or len(commands) != self._commanded[name][0]:
                self._commanded[name] = len(commands), self.ros.time
        behind = any(self.ros.time - then > 3 * STEP for _, then in self._commanded.values())
        seconds = 0 if behind else STEP
        self.ros.time += seconds
        twists = np.zeros_like(self.poses)
        for place, name in enumerate(self.names):
            if commands := self.commands.get(name):
                twists[place] = commands[-1].linear.x, commands[-1].linear.y, commands[-1].angular.z
        self.poses[:] = advance(self.poses, twists, seconds, self.plan.scenario.formation.drive, ())
        for name, pose in zip(self.names, relative(self.origins, self.poses), strict=True):
            self.publish(name, pose)
        for name in self.nodes if self.goal else ():
            estimate = Estimate(name, int(self.ros.time / 0.2) - 1, True, self.goal)
            self.ros.send(estimate, self.rings.get(name))

    def until(self, condition, what):
        return self.ros.until(condition, what, self.step)

    def wait(self, seconds):
        end = self.ros.time + seconds
        self.until(lambda: self.ros.time > end, "time to pass")

    def is_driven(self, name):
        return self.commands.get(name) and self.commands[name][-1] != Twist()

    def drives(self, name):
        self.until(lambda: self.is_driven(name), f"{name} to drive")

    def arrives(self, *names):
        def there():
            return all(np.linalg.norm(self.pose(n)[:2] - self.place(n)) < 0.05 for n in names)

        self.until(there, f"{names} to arrive")

    def stands(self, name, reason):
        """Wait for a halt, and see that the robot stays where it is."""
        self.until(lambda: self.halt(name) == reason and not self.is_driven(name), reason)
        before = self.pose(name).copy()
        self.wait(3)
        assert (self.pose(name) == before).all()

"""``formation``: drives a robot to the place that its estimate gives it, keeping its links."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry

from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, pose_of
from bpmsr_ros.motion.pilot import Pilot
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import OPERATOR, Estimate, Neighbors
from bpmsr_ros.protocol.nearby import Nearby
from bpmsr_ros.protocol.robot import is_valid
from bpmsr_ros.scenario.driving import controller_for
from bpmsr_ros.scenario.formation import BASES, read_base


class FormationNode(RoundNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("formation", **options)
        scenario, formation = self.scenario, self.scenario.moving()
        name = self.own_robot()
        place, drive = scenario.places[name], formation.drive
        stamped = self.setting("stamped", formation.stamped, "Send TwistStamped, not Twist")
        self._kind = TwistStamped if stamped.flag(False) else Twist
        base = self.setting("base", BASES[drive.holonomic], "differential or holonomic")
        drive = replace(drive, holonomic=read_base(base, formation.flies))
        self._flies, self._attack = formation.flies, scenario.adversaries.get(name)
        self._frame = self.setting("frame", "base_link", "Frame of a TwistStamped").text()

        # An estimate comes once a round, however short the timeout.
        timeouts = {"odometry": formation.timeout, "estimate": formation.timeout + scenario.period}
        # The manager's lists say whom to look out for, if they reach far enough to stop in time.
        topology, stopping = scenario.topology, 3 * drive.radius + 2 * drive.max_speed
        guided = self.neighbor_mode() == "manager" and topology.live
        guided = guided and topology.radius + topology.margin >= stopping
        if guided:
            timeouts["neighbors"] = timeouts["estimate"]
        controller = controller_for(scenario, drive)
        self._pilot = Pilot(
            controller, place, formation.offsets[place], formation.origins, timeouts
        )
        self.connect(None, name)
        self.channel.listen(Estimate, name, name, self._on_estimate)
        self._prefix = prefix = self.fleet_prefix(name)
        self._nearby = Nearby(name, scenario.places)
        self._odometry: dict[str, Any] = {}
        self._watch([name] if guided else scenario.names)
        if guided:
            self.channel.listen(Neighbors, name, OPERATOR, self._on_neighbors)
        self._commands = self.create_publisher(self._kind, f"{prefix}/{name}/cmd_vel", 10)
        self._stale: list[str] | None = None
        self._checks_due = time.monotonic()
        self.every(CONTROL_PERIOD, self._drive, simulated=True)
        self.keep_rounds()

    def housekeep(self) -> None:
        for name in self._nearby.expire():
            self.destroy_subscription(self._odometry.pop(name))
            self._pilot.forget(self.scenario.places[name])
        if time.monotonic() < self._checks_due:
            return
        self._checks_due = time.monotonic() + 3
        topic, ours = self._commands.topic_name, self._kind.__name__
        for listener in self.get_subscriptions_info_by_topic(topic):
            theirs = listener.topic_type.rpartition("/")[2]
            if theirs != ours and theirs in ("Twist", "TwistStamped"):
                self._checks_due += 30
                self.get_logger().warning(
                    f"{listener.node_name} listens for {theirs} on {topic} and ignores {ours}; "
                    f"set stamped to {str(theirs == 'TwistStamped').lower()}"
                )

    def stop(self) -> None:
        self._command([0.0, 0.0, 0.0])
        # No drive times a command out, so this one must leave before the process does.
        time.sleep(0.05)

    def _watch(self, names: Iterable[str]) -> None:
        for name in names:
            take = partial(self._on_odometry, self.scenario.places[name])
            topic = f"{self._prefix}/{name}/odom"
            self._odometry[name] = self.create_subscription(Odometry, topic, take, NEWEST)

    def _is_current(self, round_: int) -> bool:
        """A message of another round is a replay, or has been on its way too long."""
        return abs(round_ - self.fleet_round()) <= 2

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        if self._is_current(neighbors.round):
            self._watch(self._nearby.add(neighbors.hears + neighbors.near, time.monotonic()))
            self._pilot.refresh("neighbors", self.elapsed())

    def _on_estimate(self, estimate: Estimate) -> None:
        valid = is_valid(estimate.values, self.scenario.settings.dimension)
        if valid and self._is_current(estimate.round + 1):
            cooperates = self._attack is None or self._attack.keeps_place(estimate.round)
            self._pilot.aim(estimate.values, self.elapsed(), cooperates)

    def _on_odometry(self, place: int, odometry: Odometry) -> None:
        self._pilot.see(place, pose_of(odometry, self._flies), self.elapsed())

    def _drive(self) -> None:
        now = self.elapsed()
        stale = self._pilot.stale(now)
        if stale and self._stale == [] and self.round is not None:
            self.get_logger().warning(f"stopping: stale {' and '.join(stale)}")
        elif "odometry" in stale and self.round is not None:
            self.get_logger().warning("standing still: no odometry", throttle_duration_sec=10)
        self._stale = stale
        self._command(self._pilot.twist(now).tolist())

    def _command(self, values: list[float]) -> None:
        message = self._kind()
        twist = getattr(message, "twist", message)
        twist.linear.x, twist.linear.y, twist.angular.z, twist.linear.z = [*values, 0.0][:4]
        if twist is not message:
            message.header.stamp = self.get_clock().now().to_msg()
            message.header.frame_id = self._frame
        self._commands.publish(message)

"""``formation``: drives a robot to the place that its estimate gives it, keeping its links."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD
from bpmsr_ros.motion.lookout import Word
from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.nodes.runtime.orders import Orders
from bpmsr_ros.nodes.runtime.outlets import Goals, Velocities
from bpmsr_ros.nodes.runtime.poses import PoseFeed
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import OPERATOR, Driving, Estimate, Neighbors
from bpmsr_ros.protocol.nearby import Nearby
from bpmsr_ros.protocol.robot import is_valid
from bpmsr_ros.scenario.driving import pilot_for
from bpmsr_ros.scenario.formation import BASES, read_base
from bpmsr_ros.scenario.names import listing

#: Seconds until a halt is logged, unless it interrupts driving, and until it is logged again.
_SETTLING, _REMINDER = 3.0, 30.0


class FormationNode(RoundNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("formation", **options)
        scenario, formation = self.scenario, self.scenario.moving()
        self._name = name = self.own_robot()
        stamped = self.setting("stamped", formation.stamped, "Send TwistStamped, not Twist")
        base = self.setting("base", BASES[formation.drive.holonomic], "differential or holonomic")
        drive = replace(formation.drive, holonomic=read_base(base, formation.flies))
        frame = self.setting("frame", "base_link", "Frame of a TwistStamped").text()
        self._attack = scenario.adversaries.get(name)

        # The manager's lists say whom to look out for, if they reach far enough to stop in time.
        topology, stopping = scenario.topology, 3 * drive.radius + 2 * drive.max_speed
        guided = self.neighbor_mode() == "manager" and topology.live
        guided = guided and topology.radius + topology.margin >= stopping
        self._pilot = pilot = pilot_for(scenario, name, drive, guided)
        # With only the roster it drives all the same, but cannot tell anyone how that goes.
        self._speaks = self.has_key(name)
        self.connect(name if self._speaks else None, name)
        self.channel.advertise(Driving, name)
        self.channel.listen(Estimate, name, name, self._on_estimate)
        self._orders = Orders(self, name, pilot)

        prefix, wiring = self.fleet_prefix(name), formation.wiring
        self._feed = PoseFeed(self, wiring, prefix, self._on_reading)
        neighbors = [scenario.names[place] for place in pilot.lookout.post.neighbors]
        self._nearby = Nearby(name, scenario.places.keys() - neighbors)
        self._watch([name, *neighbors] if guided else scenario.names)
        if guided:
            self.channel.listen(Neighbors, name, OPERATOR, self._on_neighbors)
        topic = wiring.command_topic(name, prefix)
        self._outlet = (
            Goals(self, pilot, topic, formation.tolerance / 2, formation.turns)
            if wiring.sends_goals
            else Velocities(self, pilot, topic, stamped.flag(False), frame)
        )
        self._told = Driving(name, 0)
        self._warns = time.monotonic() + _SETTLING
        self.every(CONTROL_PERIOD, self._drive, simulated=True)
        self.keep_rounds()

    def restart(self) -> None:
        self._pilot.lookout.begin()

    def housekeep(self) -> None:
        names, lookout = self.scenario.names, self._pilot.lookout
        # A robot without a pose drops out of the manager's lists, and yet stands in the way.
        lost = [names[place] for place in lookout.lost(self.elapsed())]
        for name in self._nearby.expire(keep=lost):
            self._feed.drop(name)
            lookout.forget(self.scenario.places[name])
            self.channel.ignore(Driving, name)
        self._outlet.check()
        self._tell(self._account())

    def stop(self) -> None:
        self._outlet.finish()
        # No drive times a command out, so this one must leave before the process does.
        time.sleep(0.05)

    def _watch(self, names: Iterable[str]) -> None:
        for name in names:
            self._feed.watch([name])
            if name != self._name:
                self.channel.listen(Driving, name, name, self._on_driving)

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        if self.is_current(neighbors.round):
            self._watch(self._nearby.add(neighbors.hears + neighbors.near, time.monotonic()))
            self._pilot.refresh("neighbors", self.elapsed())

    def _on_estimate(self, estimate: Estimate) -> None:
        valid = is_valid(estimate.values, self.scenario.settings.dimension)
        if valid and self.is_current(estimate.round + 1):
            cooperates = self._attack is None or self._attack.keeps_place(estimate.round)
            self._pilot.aim(estimate.values, self.elapsed(), cooperates)

    def _on_reading(self, name: str, reading: Reading) -> None:
        self._pilot.lookout.see(
            self.scenario.places[name], reading, self.elapsed(), time.monotonic()
        )

    def _on_driving(self, driving: Driving) -> None:
        if not self.is_current(driving.round):
            return
        memory = next((m[1:] for m in driving.memories if m[0] == self._name), None)
        word = Word(driving.halt, driving.origin, driving.pose, memory)
        self._pilot.lookout.hear(self.scenario.places[driving.sender], word)

    def _drive(self) -> None:
        before = self._pilot.halt
        self._outlet.command(self.elapsed())
        if self.round is not None:
            self._log(before, self._pilot.halt)
        account, told = self._account(), self._told
        if (account.halt, account.order, account.origin) != (told.halt, told.order, told.origin):
            self._tell(account)

    def _log(self, before: Halt | None, halt: Halt | None) -> None:
        now = time.monotonic()
        if halt != before:
            self._warns = now + _SETTLING
        # A liar that does not move is given no estimate.
        if halt is None or (self._attack and halt.reason == "estimate"):
            return
        if before is None or now > self._warns:
            self._warns = now + _REMINDER
            frames = sorted(set(self._pilot.lookout.frames.values()))
            detail = f" ({listing(frames)})" if halt.reason == "frames" else ""
            how = "stopping" if before is None else "standing still"
            self.get_logger().warning(f"{how}: {halt}{detail}. {halt.remedy}")

    def _account(self) -> Driving:
        lookout, halt = self._pilot.lookout, self._pilot.halt or Halt("")
        account = Driving(self._name, self.fleet_round(), *halt, self._orders.latest)
        pose = lookout.pose
        origin = () if lookout.origin is None else tuple(lookout.origin)
        return replace(account, origin=origin, pose=tuple(pose) if np.isfinite(pose).all() else ())

    def _tell(self, account: Driving) -> None:
        self._told, names = account, self.scenario.names
        memories = tuple((names[p], *known) for p, known in self._pilot.lookout.memories().items())
        if self._speaks:
            self.send([replace(account, memories=memories)])

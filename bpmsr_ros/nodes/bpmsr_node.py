"""``bpmsr_node``: one normal robot."""

import secrets
import time
from collections import Counter
from typing import Any

from bpmsr_ros.nodes.runtime.live_reference import ReferenceInput
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Activation,
    Estimate,
    Neighbors,
    RoundResult,
    State,
)
from bpmsr_ros.protocol.nearby import Nearby
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.protocol.robot import Follower, Leader, Robot

#: Seconds between two log lines about dropped messages.
_LOG_EVERY = 30.0


class BpmsrNode(RoundNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("bpmsr_node", **options)
        scenario = self.scenario
        self.name = name = self.own_robot()
        self._mode = self.neighbor_mode()
        self._leads = name in scenario.leaders
        role = "leader" if self._leads else "follower"
        given = self.setting("role", role, "leader or follower, as the scenario says")
        if given.value != role:
            raise given.error(f"the scenario makes {name} a {role}")
        if name in scenario.adversaries:
            self.get_logger().warning(f"{name} is listed as an adversary, but this node is honest")

        self.connect(name, name)
        self.channel.addressee = name
        for kind in (Estimate, RoundResult, Activation, State):
            self.channel.advertise(kind, name)
        self._nearby = Nearby(name, scenario.places)
        self._live = None
        if self._leads and isinstance(scenario.reference, LiveReference):
            self._live = ReferenceInput(self, scenario.reference)
        elif not self._leads and self._mode == "heard":
            self._subscribe(scenario.names)
        elif not self._leads:
            signer = name if self._mode == "own" else OPERATOR
            self.channel.listen(Neighbors, name, signer, self._on_neighbors)
        self._dropped: Counter[str] = Counter()
        self._next_log = time.monotonic() + 5
        self.restart()
        self.keep_rounds(status_as=name)

    def restart(self) -> None:
        scenario, name, life = self.scenario, self.name, secrets.randbits(30)
        self.robot: Robot
        if self._leads:
            self.robot = Leader(name, self._live or scenario.reference, life)
        else:
            state, hears_all = scenario.initial_state(name), self._mode == "heard"
            self.robot = Follower(name, scenario.settings, state, scenario.places, life, hears_all)
        if self._live:
            self._live.restart()

    def begin_round(self, round_: int) -> None:
        self.send(self.robot.begin(round_))

    def end_round(self) -> None:
        if result := self.robot.end():
            self._dropped.update(dict(result.dropped))
            self.send([Estimate(self.name, result.round, result.active, result.after), result])

    def greet(self) -> None:
        for kind in (RoundResult, Activation, State):
            self.channel.greet(kind, self.name, self.now_ns())

    def housekeep(self) -> None:
        for name in self._nearby.expire():
            self.channel.ignore(Activation, name)
            self.channel.ignore(State, name)
        if self._dropped and time.monotonic() > self._next_log:
            counts = ", ".join(f"{count} {reason}" for reason, count in self._dropped.items())
            self.get_logger().warning(f"dropped messages: {counts}")
            self._dropped.clear()
            self._next_log = time.monotonic() + _LOG_EVERY

    def on_drop(self, reason: str) -> None:
        self.robot.dropped[reason] += 1

    def _subscribe(self, names: tuple[str, ...]) -> None:
        for name in self._nearby.add(names, time.monotonic()):
            self.channel.listen(Activation, name, name, self._on_message)
            self.channel.listen(State, name, name, self._on_state)

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        self._subscribe(neighbors.hears + neighbors.near)
        if neighbors.round >= 0:
            self._on_message(neighbors)

    def _on_state(self, state: State) -> None:
        if self.rounds and self.round is not None and 0 <= self.round - state.round <= 1:
            self.slowest = max(
                self.slowest, (self.now_ns() - self.rounds.begins(state.round)) / 1e9
            )
        self._on_message(state)

    def _on_message(self, message: Activation | State | Neighbors) -> None:
        self.send(self.robot.receive(message))

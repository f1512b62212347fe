"""``bpmsr_node``: one normal robot."""

import secrets
import time
from collections import Counter
from dataclasses import replace
from typing import Any

from bpmsr_ros.nodes.runtime.evictions import EvictionKeeper
from bpmsr_ros.nodes.runtime.robot import RobotNode
from bpmsr_ros.protocol.messages import (
    Estimate,
    RoundResult,
    Vector,
)
from bpmsr_ros.protocol.robot import PLUGIN_FAILED

#: Seconds between two log lines about dropped messages.
_LOG_EVERY = 30.0


class BpmsrNode(RobotNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("bpmsr_node", **options)
        scenario, name = self.scenario, self.name
        role = "leader" if name in scenario.leaders else "follower"
        given = self.setting("role", role, "leader or follower, as the scenario says")
        if given.value != role:
            raise given.error(f"the scenario makes {name} a {role}")
        if name in scenario.adversaries:
            self.get_logger().warning(f"{name} is listed as an adversary, but this node is honest")

        self.channel.addressee = name
        for kind in (Estimate, RoundResult, *self.speech):
            self.channel.advertise(kind, name)
        keyring = self.channel.keyring
        # A robot that is readmitted must be heard in the very next round.
        self._keeper = EvictionKeeper(self, name, keyring, self._subscribe) if keyring else None
        if role == "leader":
            self.hear_reference()
        if role == "follower" or scenario.settings.algorithm.signs:
            self.hear_neighbors()
        self._leads = role == "leader"
        self._active_at: float | None = None
        self._dropped: Counter[str] = Counter()
        self._next_log = time.monotonic() + 5
        self.restart()
        self.keep_rounds(status_as=name)

    @property
    def evicted(self) -> frozenset[str]:
        return self._keeper.out if self._keeper else frozenset()

    def restart(self) -> None:
        self._make_robot(None)
        self._begun = False
        if self.live:
            self.live.restart()

    def begin_round(self, round_: int) -> None:
        if not self._begun and not self.saw_the_start(round_):
            self._start_late()
        self._begun = True
        self.send(self.robot.begin(round_))

    def condition(self) -> dict[str, Any]:
        orders = {"evictions": self._keeper.evictions.numbers if self._keeper else ()}
        if self._leads:
            return orders | {"reference_age": self.live.age if self.live else None}
        since = self._active_at
        return orders | {"idle": -1.0 if since is None else max(self.elapsed() - since, 0.0)}

    def end_round(self) -> None:
        result, chosen = self.robot.end(), self.choose()
        if result:
            self._active_at = self.elapsed() if result.active else self._active_at
            self._dropped.update(dict(result.dropped))
            estimate = Estimate(self.name, result.round, result.active, result.after)
            self.send_later([estimate, replace(result, rules=self.scenario.rules, chosen=chosen)])
        self.tell_failure()

    def greet(self) -> None:
        for kind in (RoundResult, *self.speech):
            self.channel.greet(kind, self.name, self.now_ns())

    def housekeep(self) -> None:
        super().housekeep()
        if self._keeper:
            self._keeper.pass_on()
        del self._dropped[PLUGIN_FAILED]
        if self._dropped and time.monotonic() > self._next_log:
            counts = ", ".join(f"{count} {reason}" for reason, count in self._dropped.items())
            self.get_logger().warning(f"dropped messages: {counts}")
            self._dropped.clear()
            self._next_log = time.monotonic() + _LOG_EVERY

    def on_drop(self, reason: str) -> None:
        self.robot.dropped[reason] += 1

    def _make_robot(self, state: Vector | None) -> None:
        life, hears_all = secrets.randbits(30), self.mode == "heard"
        self.robot = self.scenario.honest_robot(
            self.name, life, hears_all, self.live, state, self.notary
        )

    def _start_late(self) -> None:
        """The scenario's initial values are those of round 0. By now the fleet may be anywhere."""
        self._make_robot(())
        if self.live:
            self.live.initial = None
            self.live.held = lambda: getattr(self.robot, "state", None)
            if not self.scenario.settings.algorithm.signs:
                self.hear_neighbors(self.scenario.leaders)

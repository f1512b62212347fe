"""``adversary``: a robot that lies, on the same topics as the honest ones."""

from typing import Any, cast

from bpmsr_ros.errors import InputError
from bpmsr_ros.nodes.runtime.live_reference import ReferenceInput
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.adversary import Adversary
from bpmsr_ros.protocol.messages import OPERATOR, Activation, Estimate, Neighbors, State
from bpmsr_ros.protocol.reference import LiveReference


class AdversaryNode(RoundNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("adversary", **options)
        scenario = self.scenario
        self.name = name = self.own_robot()
        if name not in scenario.adversaries:
            raise InputError(f"{scenario.label}: adversaries: {name} is not one of them")
        self._managed = self.neighbor_mode() == "manager"
        self.connect(name, name)
        self.restart()
        self.channel.advertise(Estimate, name)
        for alias in (name, *self.robot.aliases):
            self.channel.advertise(Activation, alias)
            self.channel.advertise(State, alias)
        for victim in scenario.named(scenario.is_normal_follower):
            if self._managed and self.robot.tells_each:
                self.channel.listen(Neighbors, victim, OPERATOR, self._on_message)
            if self.robot.attack.kind == "stealthy":
                self.channel.listen(Estimate, victim, victim, self._on_message)
                self.channel.unheard.discard((Estimate, victim))
        live = isinstance(scenario.reference, LiveReference) and scenario.formation
        reference = scenario.reference
        self._reference = (
            ReferenceInput(self, cast(LiveReference, reference)) if live else reference
        )
        self.keep_rounds(status_as=name)

    def restart(self) -> None:
        self.robot = cast(Adversary, self.scenario.robot(self.name, hears_all=not self._managed))

    def begin_round(self, round_: int) -> None:
        self.send(self.robot.begin(round_), fallback=self.name)

    def end_round(self) -> None:
        # A liar that moves keeps its place in the true formation, and so stays within earshot.
        if self.scenario.formation and (center := self._reference(self.robot.round)):
            self.send([Estimate(self.name, self.robot.round, True, center)])

    def greet(self) -> None:
        for kind in (Activation, State):
            self.channel.greet(kind, self.name, self.now_ns())
        if self.rounds:
            self.send(self.robot.forge(0))

    def _on_message(self, message: Neighbors | Estimate) -> None:
        self.send(self.robot.receive(message))

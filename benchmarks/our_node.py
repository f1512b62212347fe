"""Our real nodes and their topology manager, started and counted as literal_node.py's are.

Usage: SCENARIO PERIOD ROUNDS FOLDER ROBOT...
"""

import json
import sys
from pathlib import Path
from typing import Any

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.nodes.bpmsr_node import BpmsrNode
from bpmsr_ros.nodes.runtime.host import as_overrides, run_nodes
from bpmsr_ros.nodes.runtime.switchboard import Switchboard
from bpmsr_ros.nodes.topology_manager import TopologyManager
from bpmsr_ros.protocol.messages import OPERATOR, Activation, RoundResult, Start, State

PATH, PERIOD, ROUNDS, FOLDER, *NAMES = sys.argv[1:]


def take_start(node: Any) -> None:
    node.channel.unheard.discard((Start, ""))
    if node.rounds is None and (file := Path(FOLDER, "start")).exists():
        node._on_start(Start(OPERATOR, 0, node.run, float(file.read_text())))


class Manager(TopologyManager):
    def housekeep(self) -> None:
        take_start(self)


class Counted(BpmsrNode):
    sent = completed = 0

    def send(self, messages: list[Any], fallback: str = "") -> None:
        super().send(messages, fallback)
        for message in messages:
            self.sent += isinstance(message, Activation | State)
            if isinstance(message, RoundResult):
                whole = len(message.votes) == len(message.inputs) == 6
                self.completed += whole or self.name in self.scenario.leaders

    def housekeep(self) -> None:
        take_start(self)
        if self.rounds is None and self.is_ready():
            Path(FOLDER, f"{self.name}.ready").touch()
        if self.fleet_round() > int(ROUNDS):
            counts = {"sent": self.sent, "completed": self.completed}
            Path(FOLDER, f"{self.name}.json").write_text(json.dumps(counts))


def build(nodes: list[Any]) -> None:
    plan = Plan(load_scenario(PATH), [f"period={PERIOD}", f"rounds={ROUNDS}"], run="benchmark")
    shared = Switchboard()
    kinds: list[tuple[Any, str]] = [(Counted, name) for name in NAMES]
    for kind, name in kinds + [(Manager, "")] * ("robot_1" in NAMES):
        parameters = as_overrides(plan.node("node").parameters)
        options = {"start_parameter_services": False, "enable_rosout": False, "switchboard": shared}
        nodes.append(kind(namespace=name, parameter_overrides=parameters, **options))


if __name__ == "__main__":
    run_nodes(build, ["--ros-args", "--disable-external-lib-logs"])

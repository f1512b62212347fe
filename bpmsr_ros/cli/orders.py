"""What the commands that give orders share, and sending an order to stop or to resume."""

import argparse
import time
from collections.abc import Iterable
from typing import Any

from bpmsr_ros.cli import inputs
from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.nodes.runtime.host import run_nodes
from bpmsr_ros.protocol.messages import OPERATOR, Driving, Order
from bpmsr_ros.protocol.settings import run_label
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import listing, robot_name, suggestion


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    add = parser.add_argument
    add("robots", metavar="ROBOT", nargs="*", help="by default all")
    inputs.add_operator_key(parser, required=False)
    inputs.add_run(parser)
    inputs.add_namespace(parser)
    add_patience(parser)


def add_patience(parser: argparse.ArgumentParser) -> None:
    seconds = inputs.bounded(float, 1, 3600)
    parser.add_argument("--seconds", type=seconds, default=8, help="to try; default: 8")


def robots_of(scenario: Scenario, words: Iterable[str]) -> tuple[str, ...]:
    robots = tuple(dict.fromkeys(map(robot_name, words)))
    for name in robots:
        if name not in scenario.places:
            raise InputError(f"{name}: not in the fleet; {suggestion(name, scenario.names)}")
    return robots


def send(arguments: argparse.Namespace, stop: bool, trust: bool = False) -> None:
    scenario = inputs.scenario_of(arguments)
    scenario.moving()
    robots, keyring = robots_of(scenario, arguments.robots), None
    if arguments.keys:
        from bpmsr_ros.scenario.keys import read_keyring

        label = run_label(arguments.run, arguments.start, scenario.period)
        keyring = read_keyring(arguments.keys, scenario.names, label, OPERATOR)
    answers: dict[str, Driving | None] = dict.fromkeys(robots or scenario.names)

    def build(nodes: list[Any]) -> None:
        from bpmsr_ros.nodes.order_sender import OrderSender

        order = Order(OPERATOR, 0, time.time(), stop, trust, robots)
        nodes.append(
            OrderSender(order, answers, keyring, arguments.seconds, namespace=arguments.namespace)
        )

    run_nodes(build, [])
    obeyed = {name: answer for name, answer in answers.items() if answer}
    if obeyed:
        print(f"{'stopped' if stop else 'resumed'}: {listing(obeyed, 50)}")
    for name, answer in obeyed.items():
        if not stop and (halt := Halt.told(answer.halt, answer.about, scenario.places)):
            print(f"{name} still stands: {halt}")
    if silent := [name for name in answers if name not in obeyed]:
        raise RunError(
            f"no confirmation from {listing(silent, 50)}, which may {'still' if stop else 'not'} "
            "be driving; see that --namespace, --keys, --start and --run are the fleet's"
        )

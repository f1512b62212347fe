"""``bpmsr reference``."""

import argparse
import logging
import sys
import threading
from typing import Any

from bpmsr_ros.cli import inputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.nodes.runtime.host import as_overrides, beside, run_nodes
from bpmsr_ros.protocol.messages import OPERATOR, Vector
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.protocol.robot import is_valid


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    add = parser.add_argument
    add(
        "--value", nargs="+", metavar="X", help="without it, each line of standard input is a value"
    )
    inputs.add_operator_key(parser, required=True)
    inputs.add_run(parser)
    inputs.add_namespace(parser)
    inputs.add_sim_time(parser)
    parser.epilog = "It repeats the latest value every round, until Ctrl-C."


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    reference, size = scenario.reference, scenario.settings.dimension
    if not isinstance(reference, LiveReference):
        raise InputError(
            f"{scenario.label}: reference: has no 'topic' for the leaders to listen on"
        )
    latest = [_vector(" ".join(arguments.value), size) if arguments.value else None]
    shared = (scenario, inputs.overrides(arguments), arguments.keys, arguments.start)
    plan = Plan(
        *shared,
        endless=True,
        sim_time=arguments.sim_time,
        run=arguments.run,
        plugins=arguments.plugin,
    )
    plan.check_keys([OPERATOR])

    def follow_input() -> None:
        # Unbuffered, since a thread that holds the buffer's lock would upset the exit.
        for line in open(sys.stdin.fileno(), "rb", buffering=0, closefd=False):  # noqa: SIM115
            try:
                latest[0] = (
                    _vector(line.decode(errors="replace"), size) if line.strip() else latest[0]
                )
            except InputError as error:
                logging.getLogger(__name__).warning("%s", error)

    def build(nodes: list[Any]) -> None:
        from bpmsr_ros.nodes.reference_sender import ReferenceSender

        options = beside(arguments.namespace, arguments.sim_time)
        options["parameter_overrides"] = as_overrides(plan.node("reference").parameters)
        nodes.append(ReferenceSender(reference.topic, lambda: latest[0], **options))

    if not arguments.value:
        threading.Thread(target=follow_input, daemon=True).start()
    run_nodes(build, [])


def _vector(text: str, size: int) -> Vector:
    try:
        values = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        values = ()
    if not is_valid(values, size):
        raise InputError(f"{text.strip()[:80]!r} is not a reference of {size} finite numbers")
    return values

"""``bpmsr doctor``."""

import argparse
import os
import sys
from typing import Any

from bpmsr_ros.analysis.checkup import Checkup
from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import RunError
from bpmsr_ros.nodes.runtime.environment import super_client
from bpmsr_ros.nodes.runtime.host import as_overrides, beside, run_nodes
from bpmsr_ros.protocol.signatures import Keyring
from bpmsr_ros.report.text import checkup_text
from bpmsr_ros.scenario.keys import read_roster


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    outputs.add_outputs(parser)
    add = parser.add_argument
    inputs.add_roster(parser)
    add("--seconds", type=inputs.bounded(float, 1, 3600), default=8, help="to listen; default: 8")
    inputs.add_sim_time(parser)
    inputs.add_namespace(parser)
    add("--strict", action="store_true", help="exit with status 1 unless the fleet is healthy")


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    roster = arguments.keys and read_roster(arguments.keys, scenario.names)
    checkup = Checkup(scenario, roster.digest if roster else None)

    def build(nodes: list[Any]) -> None:
        from bpmsr_ros.nodes.doctor import Doctor

        print(f"listening for {arguments.seconds:g} s", file=sys.stderr)
        clock = as_overrides({"use_sim_time": arguments.sim_time})
        options = beside(arguments.namespace, arguments.sim_time) | {"parameter_overrides": clock}
        nodes.append(
            Doctor(checkup, Keyring(roster, "") if roster else None, arguments.seconds, **options)
        )

    os.environ.update(super_client())
    run_nodes(build, [])
    summary = checkup.summary()
    outputs.show(arguments, summary, checkup_text(checkup))
    if arguments.strict and not summary["healthy"]:
        raise RunError("the fleet is not healthy")

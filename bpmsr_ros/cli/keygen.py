"""``bpmsr keygen``."""

import argparse

from bpmsr_ros.cli import inputs
from bpmsr_ros.protocol.messages import OPERATOR
from bpmsr_ros.scenario.keys import ROSTER_NAME, generate_keys
from bpmsr_ros.scenario.load import load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a shipped name")
    inputs.add_plugins(parser)
    parser.add_argument(
        "--out", type=inputs.path, required=True, metavar="DIR", help="for the keys"
    )


def execute(arguments: argparse.Namespace) -> None:
    names = load_scenario(arguments.scenario).names
    roster = generate_keys(arguments.out, names)
    print(
        f"Wrote the keys of {len(names)} robots to {arguments.out}, as fleet {roster.digest}.\n"
        f"Give each robot its own NAME.key, and {ROSTER_NAME}, which is public.\n"
        f"Keep {OPERATOR}.key for the machine that sends references or neighbour lists."
    )

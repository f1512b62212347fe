"""``bpmsr resume``."""

import argparse

from bpmsr_ros.cli import orders


def configure(parser: argparse.ArgumentParser) -> None:
    orders.configure(parser)
    meaning = "also accept a pose that has jumped or went astray"
    parser.add_argument("--trust-pose", action="store_true", help=meaning)


def execute(arguments: argparse.Namespace) -> None:
    orders.send(arguments, stop=False, trust=arguments.trust_pose)

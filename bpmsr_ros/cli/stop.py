"""``bpmsr stop``."""

import argparse

from bpmsr_ros.cli import orders


def configure(parser: argparse.ArgumentParser) -> None:
    orders.configure(parser)
    parser.epilog = "It needs the network, and does not replace an emergency stop."


def execute(arguments: argparse.Namespace) -> None:
    orders.send(arguments, stop=True)

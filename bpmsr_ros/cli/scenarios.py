"""``bpmsr scenarios``."""

import argparse

from bpmsr_ros.report.text import table
from bpmsr_ros.scenario.load import find_scenario, shipped_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="print this one, to start your own from")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.name:
        print(find_scenario(arguments.name).read_text(errors="replace"), end="")
        return
    files = sorted(shipped_folder().glob("*.yaml"))
    rows = [(file.stem, file.read_text().partition("\n")[0].lstrip("# ")) for file in files]
    print(table(("name", "shows"), rows))

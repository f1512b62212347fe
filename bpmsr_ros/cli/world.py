"""``bpmsr world``."""

import argparse
import logging

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.launching.world import RELEASES, adaptations, bridge_yaml, default_release, world_sdf
from bpmsr_ros.report.files import write_text


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    add = parser.add_argument
    add(
        "--out",
        type=inputs.path,
        required=True,
        metavar="DIR",
        help="for world.sdf and bridge.yaml",
    )
    meaning = "harmonic serves later releases too, and is the default except on Humble"
    add("--gazebo", choices=RELEASES, default=default_release(), help=meaning)
    add("--force", action="store_true", help="replace files that differ, losing any edits to them")


def execute(arguments: argparse.Namespace) -> None:
    scenario, release = inputs.scenario_of(arguments), RELEASES[arguments.gazebo]
    outputs.check_outputs(arguments, [scenario.path])
    files = {
        arguments.out / "world.sdf": world_sdf(scenario, release),
        arguments.out / "bridge.yaml": bridge_yaml(scenario, release),
    }
    for target, text in files.items():
        if target.exists() and target.read_bytes() != text.encode() and not arguments.force:
            raise InputError(f"{target}: exists, and differs; give --force to replace it")
    if changes := adaptations(scenario):
        logging.getLogger(__name__).warning(
            "Gazebo's robots have two wheels, world odometry and no planner; run the nodes with "
            "%s, as gazebo.launch.py does",
            " and ".join(changes),
        )
    for target, text in files.items():
        write_text(text, target)
        outputs.wrote(target)

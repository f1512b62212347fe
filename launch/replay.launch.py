"""Live nodes on a bag's positions, ranges or links."""

from bpmsr_ros.launching.arguments import FLEET_DEFAULTS, describe
from bpmsr_ros.launching.replay import replay
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(replay, bag="", scenario="", speed="1", **FLEET_DEFAULTS)

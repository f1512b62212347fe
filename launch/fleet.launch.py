"""A whole fleet on this machine. Robots with a formation move in the built-in simulator."""

from bpmsr_ros.launching.arguments import FLEET_DEFAULTS, describe
from bpmsr_ros.launching.fleet import fleet
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        fleet,
        scenario="paper_comparison",
        endless="false",
        speed="1",
        use_sim_time="false",
        **FLEET_DEFAULTS,
    )

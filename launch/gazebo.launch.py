"""A whole fleet in Gazebo, on simulated time."""

from bpmsr_ros.launching.arguments import FLEET_DEFAULTS, describe
from bpmsr_ros.launching.gazebo import gazebo
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        gazebo, scenario="formation", gui="true", gazebo="", endless="false", **FLEET_DEFAULTS
    )

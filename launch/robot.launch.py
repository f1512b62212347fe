"""One robot of a physical fleet, on the wall clock, for as long as it is left running."""

from bpmsr_ros.launching.arguments import describe
from bpmsr_ros.launching.fleet import robot
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        robot,
        scenario=None,
        robot=None,
        keys="",
        unsigned="false",
        neighbors="",
        drive="true",
        start="0",
        run="",
        use_sim_time="false",
        set="",
        plugins="",
        record="false",
        out="",
    )

"""A fleet that finds its peers through a Fast DDS discovery server, in a namespace of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from support.commands import ROOT, call
from support.gazebo import ISOLATED, can_isolate

pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")
#: The system's, and not the one that comes with the ROS wheels.
SERVER = shutil.which("fast-discovery-server", path=os.defpath)


def find_ranges():
    """Run inside the namespace: have a manager turn a live range into a neighbour list."""
    from sensor_msgs.msg import Range

    from bpmsr_ros import load_scenario
    from bpmsr_ros.launching.plan import Plan
    from bpmsr_ros.protocol.messages import Neighbors
    from support.commands import write_scenario
    from support.fleets import small
    from support.ros import client

    topology = {"ranges": "live", "topics": "/uwb/n{a}/n{b}", "radius": 2}
    plan = Plan(load_scenario(write_scenario(small(topology=topology))), start=0.0, endless=True)
    # The server must not outlive a crash of ours, nor load the libraries of the ROS wheels.
    command = ["setpriv", "--pdeathsig", "KILL", SERVER]
    command += ["-i", "0", "-l", "127.0.0.1", "-p", "11811"]
    with subprocess.Popen(command, env={}) as server:
        try:
            with client() as ros:
                ros.start(*plan.robot("robot_4", "own"))
                lists, send = (
                    ros.listen(Neighbors, "robot_4"),
                    ros.publisher(Range, "/uwb/n1/n4").publish,
                )
                ros.until(
                    lambda: any(each.hears == ("robot_1",) for each in lists.values()),
                    "a neighbour",
                    lambda: send(Range(range=1.0)),
                )
        finally:
            server.kill()


@pytest.mark.skipif(
    not (SERVER and can_isolate()),
    reason="needs fastdds-tools, and the right to create a network namespace",
)
def test_live_ranges_are_found_through_a_discovery_server():
    # Discovery on localhost would add peers that do the server's job.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("ROS_LOCALHOST", "ROS_AUTO"))}
    env["PYTHONPATH"] += f"{os.pathsep}{ROOT / 'test'}"
    env["ROS_DISCOVERY_SERVER"] = "127.0.0.1:11811"
    result = call(*ISOLATED, sys.executable, __file__, env=env)
    assert result.status == 0, result.err


if __name__ == "__main__":
    find_ranges()

"""Our settings for Fast DDS, and where they give way to the user's."""

import contextlib
import os
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.nodes.runtime.fast_dds import settings
from bpmsr_ros.protocol.messages import Status
from support.commands import write_scenario
from support.fleets import small

utilities = pytest.importorskip("rclpy.utilities", reason="needs ROS 2, or the 'ros' extra")


def read_all(paths, read):
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            yield str(read(path))


def listens_on_shared_memory(child):
    """A process holds a lock file for each such port."""
    files = read_all(Path(f"/proc/{child.process.pid}/fd").iterdir(), os.readlink)
    return any("_port" in file and file.endswith("_el") for file in files)


def looks_up_types(child):
    threads = read_all(Path(f"/proc/{child.process.pid}/task").glob("*/comm"), Path.read_text)
    return any(thread.startswith("dds.tls") for thread in threads)


def test_a_node_does_without_shared_memory_and_type_lookup_and_talks_to_one_that_has_them(ros):
    if "fastrtps" not in utilities.get_rmw_implementation_identifier():
        pytest.skip("needs Fast DDS")
    ros.env = {k: v for k, v in ros.env.items() if not k.startswith(("FASTDDS_", "FASTRTPS_"))}
    plan = Plan(load_scenario(write_scenario(small())), start=0.0, endless=True, sim_time=True)
    ours = ros.start(*plan.robot("robot_1", "heard"))
    plain = ros.start(*plan.robot("robot_2", "heard"), FASTDDS_BUILTIN_TRANSPORTS="DEFAULT")
    heard, ros.time = [ros.listen(Status, name) for name in ("robot_1", "robot_2")], 5.0
    ros.until(lambda: all(any(s.clock for s in each.values()) for each in heard), "both's clocks")

    assert listens_on_shared_memory(plain) and not listens_on_shared_memory(ours)
    version_3 = "libfastdds" in Path(f"/proc/{plain.process.pid}/maps").read_text()
    assert looks_up_types(plain) == version_3 and not looks_up_types(ours)
    assert "PROFILES_FILE" not in ours.log and "XMLPARSER" not in ours.log


@pytest.mark.parametrize(
    "env",
    [
        {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"},
        {"FASTRTPS_DEFAULT_PROFILES_FILE": ""},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811;localhost:11812"},
    ],
)
def test_the_settings_hold_beside_what_agrees_with_them(env):
    ours = settings(env)
    assert len(ours) == 2 and settings(env | ours) == ours


@pytest.mark.parametrize(
    "env",
    [
        {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"},
        {"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"ROS_DISCOVERY_SERVER": "TCPv4:[127.0.0.1]:42100"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811;::1"},
        {"FASTDDS_ENVIRONMENT_FILE": "mine.json"},
        {"ROS2_EASY_MODE": "127.0.0.1"},
    ],
)
def test_a_users_own_settings_are_left_alone(env):
    assert settings(env) == {}


@pytest.mark.parametrize("name", ["DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml"])
def test_so_is_a_profile_in_the_working_directory(name):
    Path(name).write_text("<profiles/>")
    assert settings({}) == {}

"""What the launch files and ``bpmsr run`` hand to other programs."""

import re
import socket
from pathlib import Path

import pytest
import yaml

from bpmsr_ros import load_scenario
from bpmsr_ros.errors import RunError
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.launching.recording import record_command
from bpmsr_ros.nodes.runtime.environment import check_middleware, localhost_only

ZENOH = {"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"}


def test_ros2_bag_records_one_fleet_whole_on_its_clock():
    changes = {"reference": {"topic": "/goal", "initial": [0, 0]}}
    scenario = load_scenario("formation", changes | {"formation.pose_topic": "/mocap/{robot}"})
    command = record_command(Plan(scenario, sim_time=True), "/a", Path("bag"), Path.cwd())
    pattern = re.compile(command[command.index("--regex") + 1])
    ours = ["/a/robot_1/bpmsr/state", "/a/bpmsr/scenario", "/a/goal", "/goal", "/mocap/robot_1"]
    others = ["/b/robot_1/bpmsr/state", "/robot_1/bpmsr/state", "/a/bpmsr/markers", "/a/goal2"]
    assert list(filter(pattern.search, [*ours, *others, "/a/robot_1/cmd_vel"]))[:-1] == ours
    assert "--use-sim-time" in command and "--qos-profile-overrides-path" not in command


def test_on_a_robot_it_subscribes_best_effort_except_to_what_is_sent_once():
    command = record_command(Plan(load_scenario("field"), start=0.0), "", Path("bag"), Path.cwd())
    overrides = yaml.safe_load(Path(command[-1]).read_text())
    assert overrides["/robot_5/bpmsr/state"]["reliability"] == "best_effort"
    assert "/bpmsr/scenario" not in overrides and "--use-sim-time" not in command


def test_cyclone_gets_room_for_a_fleet_and_keeps_the_users_settings():
    env = {"ROS_DISTRO": "humble", "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}
    assert localhost_only(env)["CYCLONEDDS_URI"].startswith("<CycloneDDS>")
    env |= localhost_only(env | {"CYCLONEDDS_URI": "file:///mine.xml"})
    assert re.fullmatch(r"file:///mine.xml,<CycloneDDS>.*Index>100<.*", env["CYCLONEDDS_URI"])
    assert env | localhost_only(env) == env and env["ROS_LOCALHOST_ONLY"] == "1"
    assert "CYCLONEDDS_URI" not in localhost_only({})


def test_zenoh_without_a_router_is_refused_and_with_one_gets_a_warning():
    with socket.create_server(("127.0.0.1", 0)) as router:
        port = router.getsockname()[1]
        assert "ignores the localhost setting" in check_middleware(ZENOH, True, port)[0]
        assert check_middleware(ZENOH, False, port) == []
    with pytest.raises(RunError, match="rmw_zenohd"):
        check_middleware(ZENOH, False, port)
    assert check_middleware(ZENOH | {"ZENOH_CONFIG_OVERRIDE": "x"}, False, port) == []
    assert check_middleware({}, True, port) == []

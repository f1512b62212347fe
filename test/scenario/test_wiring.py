"""A formation's topics: as the scenario names them, and as messages on them are read."""

import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from bpmsr_ros import load_scenario, simulate
from bpmsr_ros.scenario.pose_reader import PoseReader
from support.commands import write_scenario
from support.fleets import small

TYPES = get_typestore(Stores.ROS2_JAZZY).types


def moving(**formation):
    states = {"initial": None, "reference": {"steps": {0: [0, 0], 2: [4, 0]}}, "rounds": 80}
    return small(formation={"shape": "line"} | formation, topology={"radius": 9}, **states)


def transform(parent, child, point=(0, 0, 0), rotation=(0, 0, 0, 1)):
    header = TYPES["std_msgs/msg/Header"](TYPES["builtin_interfaces/msg/Time"](3, 0), parent)
    parts = (
        TYPES["geometry_msgs/msg/Vector3"](*point),
        TYPES["geometry_msgs/msg/Quaternion"](*rotation),
    )
    inner = TYPES["geometry_msgs/msg/Transform"](*parts)
    return TYPES["geometry_msgs/msg/TransformStamped"](header, child, inner)


def reader(**formation):
    scenario = load_scenario(moving(**formation))
    made = PoseReader(scenario.formation.wiring, "")
    for name in scenario.names:
        made.add(name)
    return made


def tf(made, topic, *transforms):
    return dict(made.read(topic, TYPES["tf2_msgs/msg/TFMessage"](list(transforms))))


def test_patterns_and_mappings_give_topics_under_the_fleet_unless_they_are_absolute():
    keys = {
        "pose_topic": "/vicon/{robot}/{robot}",
        "cmd_vel_topic": {"1..2": "{robot}/mux", 4: "/x"},
    }
    wiring = load_scenario(moving(**keys)).formation.wiring
    assert wiring.pose_topics("robot_4", "/fleet") == ("/vicon/robot_4/robot_4",)
    assert [wiring.command_topic(f"robot_{n}", "/fleet") for n in (2, 3, 4)] == [
        "/fleet/robot_2/mux",
        "/fleet/robot_3/cmd_vel",
        "/x",
    ]


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"pose_topic": "platform/odom"}, "robot_1 and robot_2 would share their pose"),
        ({"cmd_vel_topic": {4: "/robot_5/cmd_vel"}}, "would share their commands"),
        ({"cmd_vel_topic": "{robot}/odom"}, "for poses and for commands"),
        ({"pose_topic": "/{name}/odom"}, "not a valid name for a topic"),
        ({"pose_topic": "/{robot}/pose; rm"}, "not a valid name for a topic"),
        ({"pose_topic": {9: "/pose"}}, "robot_9"),
        ({"pose_topic": ["/a"]}, "{robot}"),
        ({"pose_frame": "base_link"}, "on /tf as base_link"),
        ({"pose_frame": {4: "a"}, "pose_topic": {5: "/tf"}}, "needs a pose_frame"),
        ({"goal_topic": {4: "/goal"}}, "no topic for robot_1"),
        ({"goal_topic": "{robot}/g", "cmd_vel_topic": "{robot}/c"}, "exclude each other"),
        ({"goal_topic": "{robot}/g", "keep_links": True}, "the planner sets the pace"),
        ({"skip_checks": ["frame"]}, "did you mean 'frames'"),
        ({"fence": {"center": [0, 0]}}, "radius, size"),
        ({"fence": {"center": [0, 0], "radius": 3, "z": [0, 2]}}, "axes holds z"),
    ],
)
def test_wiring_that_cannot_work_is_refused(keys, phrase, bpmsr):
    bpmsr("simulate", write_scenario(moving(**keys))).refused("formation", phrase)


@pytest.mark.parametrize(
    ("point", "rotation", "has_position"),
    [
        ((0, 0, 0), (0, 0, 0, 0), False),
        ((1, math.inf, 0), (0, 0, 0, 1), False),
        ((1e200, 0, 0), (0, 0, 0, 1), False),
        ((1, 2, 0), (0, 0, 0, 0), True),
        ((1, 2, 0), (0, 0, 1, 1), True),
        ((1, 2, 0), (0, 0, math.nan, 1), True),
    ],
)
def test_an_invalid_message_gives_no_pose_and_perhaps_a_position(point, rotation, has_position):
    ((_, reading),) = reader().read("/robot_4/odom", transform("map", "x", point, rotation))
    assert np.isnan(reading.pose(True)).any() and math.isfinite(reading.point[0]) == has_position


def test_a_tf_chain_is_followed_to_the_world_frame_when_the_robot_itself_is_heard():
    turns = Rotation.random(3, random_state=1)
    points = np.array([[1.0, 2, 3], [-4, 5, 0.5], [0.1, 0, 0.2]])
    chain = [
        ("map", "robot_4/odom"),
        ("robot_4/odom", "robot_4/foot"),
        ("robot_4/foot", "robot_4/base"),
    ]
    correction, wheels, mount = (
        transform(*names, point, turn.as_quat())
        for names, point, turn in zip(chain, points, turns, strict=True)
    )
    made = reader(pose_frame="{robot}/base", world_frame="map")
    assert tf(made, "/tf_static", mount, transform("earth", "map", (1e6, 0, 0))) == {}
    assert tf(made, "/tf", wheels)["robot_4"].frame == "robot_4/odom"
    assert tf(made, "/tf", correction) == {}
    reading = tf(made, "/tf", wheels)["robot_4"]
    assert reading.point == pytest.approx(
        points[0] + turns[0].apply(points[1] + turns[1].apply(points[2]))
    )
    assert reading.heading == pytest.approx((turns[0] * turns[1] * turns[2]).as_euler("ZYX")[0])
    assert (reading.frame, reading.stamp) == ("map", 3)
    assert tf(made, "/tf", transform("robot_4/base", "robot_4/odom"), wheels) == {}


def test_robots_with_a_tf_topic_each_share_no_odom_frame():
    made, wheels = (
        reader(pose_topic="{robot}/tf", pose_frame="base_link"),
        transform("odom", "base_link"),
    )
    assert tf(made, "/robot_4/tf", wheels)["robot_4"].frame == "robot_4/odom"
    assert tf(made, "/robot_5/tf", transform("map", "odom"), wheels)["robot_5"].frame == "map"


def test_the_simulator_keeps_the_fence_and_says_so(bpmsr):
    fenced = moving(fence={"center": [0, -3], "size": [20, 6.2]})
    outcome = simulate(load_scenario(fenced))
    assert outcome.motion.points[-1, :5, 0] == pytest.approx([4, 4, 4, 0, 0], abs=0.05)
    assert "outside the fence" in bpmsr("simulate", write_scenario(fenced)).out


@pytest.mark.parametrize(
    ("keys", "topics", "warning"),
    [
        (
            {"pose_topic": "/m/{robot}", "cmd_vel_topic": "{robot}/c"},
            ["/m/robot_1", "/robot_1/c"],
            "",
        ),
        (
            {"pose_frame": "{robot}/base", "goal_topic": "{robot}/goal"},
            ["/robot_1/odom", "/robot_1/cmd_vel"],
            "formation.goal_topic=null",
        ),
    ],
)
def test_the_gazebo_bridge_follows_the_wiring_as_far_as_it_can(keys, topics, warning, bpmsr):
    result = bpmsr("world", write_scenario(moving(**keys)), "--out", "out")
    rows = yaml.safe_load(Path("out/bridge.yaml").read_text())
    assert [row["ros_topic_name"] for row in rows[1:3]] == topics
    assert warning in result.err and ("warning" in result.err) == bool(warning)


def test_a_pattern_without_quotes_gets_a_hint(bpmsr):
    Path("bare.yaml").write_text("formation:\n  pose_topic: {robot}/odom\n")
    bpmsr("simulate", "bare.yaml").refused("bare.yaml:2", "in quotes")

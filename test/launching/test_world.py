import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest
import yaml

from bpmsr_ros import load_scenario
from support.commands import call, write_scenario
from support.fleets import small
from support.gazebo import ISOLATED, needs_fortress


def generate(bpmsr, scenario, *words):
    assert bpmsr("world", scenario, "--out", "w", *words).status == 0
    return ET.parse("w/world.sdf").getroot(), yaml.safe_load(Path("w/bridge.yaml").read_text())


@pytest.mark.parametrize("release", ["harmonic", "fortress"])
@pytest.mark.parametrize("scenario", ["formation", "obstacle", "paper_comparison", "named"])
def test_sdformat_accepts_the_world(scenario, release, bpmsr):
    tool = shutil.which("ign") or shutil.which("gz")
    if tool is None or "sdf" not in call(tool, "--commands").out:
        pytest.skip("needs sdformat's command line (Debian: ignition-tools and libsdformat-dev)")
    if scenario == "named":
        shapes = {"formation": {"shape": "circle"}, "obstacles": [{"center": [9, 9], "radius": 1}]}
        states = {"initial": None, "reference": {"steps": {0: [0, 0]}}, "topology": {"radius": 5}}
        scenario = write_scenario(
            small(followers=["world", "link", "sun"], **shapes, **states), "<&>.yaml"
        )
    generate(bpmsr, scenario, "--gazebo", release)
    result = call(tool, "sdf", "-k", "w/world.sdf")
    assert (result.status, result.out.strip()) == (0, "Valid."), result.err
    assert "Warning" not in result.err and "Error" not in result.err
    Path("bad.sdf").write_text(Path("w/world.sdf").read_text().replace("<child>left", "<child>no"))
    assert call(tool, "sdf", "-k", "bad.sdf").status != 0


@pytest.mark.parametrize(
    ("release", "library", "name", "messages"),
    [
        ("harmonic", "gz-sim-diff-drive-system", "gz::sim::systems::DiffDrive", "gz.msgs"),
        (
            "fortress",
            "ignition-gazebo-diff-drive-system",
            "ignition::gazebo::systems::DiffDrive",
            "ignition.msgs",
        ),
    ],
)
def test_the_bridge_joins_the_worlds_topics_to_the_nodes(release, library, name, messages, bpmsr):
    root, bridge = generate(
        bpmsr, "obstacle", "--gazebo", release, "--set", "formation.stamped=true"
    )
    scenario, colors = load_scenario("obstacle"), {}
    rows = {row.pop("ros_topic_name"): tuple(row.values()) for row in bridge}
    assert rows.pop("/clock") == (
        "/clock",
        "rosgraph_msgs/msg/Clock",
        f"{messages}.Clock",
        "GZ_TO_ROS",
    )
    for robot, start in zip(scenario.names, scenario.formation.start, strict=True):
        model = root.find(f"world/model[@name='{robot}']")
        drive, odometry = model.findall("plugin")
        assert drive.attrib == {"filename": library, "name": name}
        assert drive.findtext("odom_topic") != odometry.findtext("odom_topic")
        twist = (
            drive.findtext("topic"),
            "geometry_msgs/msg/TwistStamped",
            f"{messages}.Twist",
            "ROS_TO_GZ",
        )
        pose = (
            odometry.findtext("odom_topic"),
            "nav_msgs/msg/Odometry",
            f"{messages}.Odometry",
            "GZ_TO_ROS",
        )
        assert (rows.pop(f"/{robot}/cmd_vel"), rows.pop(f"/{robot}/odom")) == (twist, pose)
        assert [*map(float, model.findtext("pose").split()[:2])] == start[:2].tolist()
        colors[model.findtext("link/visual/material/diffuse")] = scenario.role(robot)
    assert not rows and sorted(colors.values()) == ["adversary", "follower", "leader"]
    assert root.findtext("world/model[@name='obstacle-0']//size") == "11 0.3 1"
    assert root.find(".//uri") is None


def test_an_edited_world_is_not_overwritten(bpmsr):
    generate(bpmsr, "formation")
    generate(bpmsr, "formation")
    Path("w/world.sdf").write_text("mine")
    bpmsr("world", "formation", "--out", "w").refused("--force")
    assert Path("w/world.sdf").read_text() == "mine"
    generate(bpmsr, "formation", "--force")


@needs_fortress
def test_a_real_server_drives_a_robot_and_reports_its_pose_in_the_world(bpmsr):
    generate(bpmsr, "formation", "--gazebo", "fortress")
    # robot_6 starts at (1.2, -2.6), facing along y. The script ends when it is past y = -2.3.
    script = """
        ign gazebo -s -r w/world.sdf & server=$!
        trap 'kill -INT $server; wait' EXIT
        for try in $(seq 100); do
            ign topic -t /model/robot_6/cmd_vel -m ignition.msgs.Twist -p 'linear: {x: 0.1}'
            timeout 10 ign topic -e -n 1 -t /model/robot_6/odometry |
                grep -m1 -A2 'position {' > pose
            awk '$1 == "y:" && $2 > -2.3 {ok = 1} END {exit !ok}' pose && exit 0
        done
        exit 1
    """
    result = call(*ISOLATED, "bash", "-c", script)
    assert result.status == 0, result.err
    x, y = (float(line.split()[1]) for line in Path("pose").read_text().splitlines()[1:])
    assert x == pytest.approx(1.2 + (y + 2.6) / 14.1, abs=0.05)

"""The launch files, under upstream's real ``ros2 launch``, on a workspace that colcon builds."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from bpmsr_ros.nodes.runtime.environment import own_domain
from support.commands import LIMIT, ROOT, call, processes_with, robots, wait_for, write_scenario
from support.fleets import column, small
from support.gazebo import ISOLATED, needs_fortress
from support.plugins import plugin

# The checkout's launch/ folder imports as a package, so it is launch_ros that tells.
pytestmark = pytest.mark.skipif(
    not (
        importlib.util.find_spec("launch_ros") and shutil.which("ros2") and shutil.which("colcon")
    ),
    reason="needs launch_ros, ros2cli and colcon",
)


def installed(package):
    return call("ros2", "pkg", "prefix", package).status == 0


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    """The command that runs one of our launch files."""
    workspace = tmp_path_factory.mktemp("workspace")
    shutil.copytree(
        ROOT,
        workspace / "src",
        ignore=shutil.ignore_patterns(".*", "runs", "build", "install", "log"),
    )
    built = call("colcon", "build", cwd=workspace)
    assert built.status == 0, built.err
    script = f'. {workspace}/install/setup.bash && exec ros2 launch bpmsr_ros "$@"'
    return ["bash", "-c", script, "launch"]


@pytest.fixture(autouse=True)
def _own_domain(monkeypatch):
    with own_domain() as domain:
        monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
        yield


@contextlib.contextmanager
def launched(*command):
    log = Path(f"{os.urandom(4).hex()}.log")
    with log.open("w") as file:
        process = subprocess.Popen(
            list(map(str, command)), stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield log
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGINT)
        process.wait(LIMIT)


def test_the_default_is_the_papers_scenario_and_it_can_be_recorded(launch, bpmsr):
    result = call(
        *launch, "fleet.launch.py", "record:=true", "out:=my bag", "set:=rounds=45; tolerance=1e0"
    )
    assert result.status == 0 and "died" not in result.out, result.out
    assert "converged: robot_6, robot_7, robot_8; not converged: robot_4" in result.out
    found = bpmsr("analyze", "my bag", "--json").json
    assert (found["converged"], found["accused"], found["rounds"]) == (
        robots(6, 7, 8),
        ["robot_0"],
        45,
    )


def test_a_moving_fleet_runs_in_shared_processes_with_keys(launch, bpmsr):
    bpmsr("keygen", "formation", "--out", "keys")
    words = [
        "scenario:=formation",
        "processes:=2",
        "keys:=keys",
        "record:=true",
        "out:=bag",
        "set:=rounds=25",
    ]
    result = call(*launch, "fleet.launch.py", *words)
    assert result.status == 0, result.out
    assert " of 11 robots in place; out of place: " in result.out
    found = bpmsr("analyze", "bag", "--keys", "keys", "--json").json
    assert found["min_clearance"] > 0 and max(found["formation_error"].values()) < 2


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["fleet.launch.py", "scenario:=nowhere.yaml"], "no such file"),
        (["fleet.launch.py", "record:=true", "out:=."], "never overwritten"),
        (["fleet.launch.py", "record:=maybe"], "true or false"),
        (["robot.launch.py", "scenario:=field", "robot:=5"], "unsigned:=true"),
        (["robot.launch.py", "scenario:=field", "robot:=55", "unsigned:=true"], "not in the fleet"),
        (["robot.launch.py", "scenario:=field", "robot:=5", "keys:=."], "roster.yaml"),
        (["fleet.launch.py", "plugins:=nowhere.py"], "nowhere.py: no such file"),
        (["replay.launch.py"], "give bag:=DIR"),
    ],
)
def test_bad_input_starts_nothing(launch, words, phrase):
    result = call(*launch, *words)
    assert result.status != 0 and phrase in result.out + result.err
    assert "process started" not in result.out


def test_a_missing_gazebo_is_named(launch):
    if installed("ros_gz_sim"):
        pytest.skip("ros_gz_sim is installed")
    result = call(*launch, "gazebo.launch.py")
    assert result.status != 0 and "ros-gz-sim" in result.out + result.err


def test_robots_that_are_launched_one_by_one_need_no_central_node(launch, bpmsr):
    path = write_scenario(small(max_adversaries=0, leaders=[1], adversaries={}, rounds=1))
    bpmsr("keygen", path, "--out", "keys")
    robot = [*launch, "robot.launch.py", f"scenario:={path}", "keys:=keys"]

    def converged():
        result = bpmsr("analyze", "bag", "--json", "--keys", "keys")
        return result.status == 0 and result.json["converged"] == robots(4, 5)

    with contextlib.ExitStack() as stack:
        logs = [stack.enter_context(launched(*robot, f"robot:={n}")) for n in (4, "robot_5")]
        logs.append(stack.enter_context(launched(*robot, "robot:=1", "record:=true", "out:=bag")))
        wait_for(converged, "the followers")
    assert not [log for log in logs if "Traceback" in log.read_text()]


def test_plug_ins_reach_a_fleet_and_a_single_robot(launch, bpmsr):
    own = small(algorithm="trimmed", adversaries={0: {"attack": "fixed", "options": {"value": 70}}})
    words = [f"scenario:={write_scenario(own)}", f"plugins:={plugin(name='my rules.py')}"]
    result = call(*launch, "fleet.launch.py", *words, "record:=true", "out:=bag")
    assert "converged: robot_4, robot_5; not converged: none" in result.out, result.out
    found = bpmsr("analyze", "bag", "--plugin", "my rules.py", "--json").json
    assert (found["algorithm"], found["accused"], found["notices"]) == ("trimmed", [], [])

    with launched(*launch, "robot.launch.py", *words, "robot:=4", "unsigned:=true"):
        status = ["/robot_4/bpmsr/status", "sensor_msgs/msg/JointState"]
        assert (
            " plugin=" in call("ros2", "topic", "echo", "--no-daemon", "--once", "-f", *status).out
        )


def test_replay_feeds_live_nodes_from_the_player(launch, shared, bpmsr):
    if not installed("rosbag2_transport"):
        pytest.skip("needs ros2 bag play")
    changes = f"set:=topology.ranges={shared}/data/uwb8/bag"
    changes += "; topology.topics=/uwb/tof/n_{a}/n_{b}/distance"
    words = [f"scenario:={shared}/cases/uwb8.yaml", changes, "record:=true", "out:=ours"]
    assert "converged: robot_6, robot_8;" in call(*launch, "replay.launch.py", *words).out
    again = call(*launch, "replay.launch.py", "bag:=ours", "set:=algorithm=certified").out
    assert "converged: robot_3, robot_4, robot_6, robot_8;" in again


@needs_fortress
@pytest.mark.parametrize("is_deep", [False, True])
def test_gazebo_drives_the_formation_and_does_not_outlive_the_launch(
    is_deep, launch, bpmsr, tmp_path
):
    if not installed("ros_gz_sim"):
        pytest.skip("needs ros_gz_sim and ros_gz_bridge")
    words = ["gui:=false", "gazebo:=fortress", "record:=true", "out:=bag", "processes:=2"]
    words += [f"scenario:={write_scenario(column())}"] * is_deep
    result = call(
        *ISOLATED, *launch, "gazebo.launch.py", *words, env=os.environ | {"TMPDIR": str(tmp_path)}
    )
    found = bpmsr("analyze", "bag", "--json").json
    assert max(found["formation_error"].values()) < 0.2 and found["min_clearance"] > 0, result.out
    wait_for(lambda: not processes_with(f"{tmp_path}/bpmsr_"), "Gazebo to end")

"""The launch files, under upstream's real ``ros2 launch``, on a workspace that colcon builds."""

import contextlib
import importlib.util
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.nodes.runtime.environment import own_domain
from bpmsr_ros.recordings.bags.reader import open_bag
from bpmsr_ros.recordings.sources import open_source
from support.commands import (
    BPMSR,
    LIMIT,
    ROOT,
    call,
    processes_with,
    retrying,
    robots,
    wait_for,
    write_scenario,
)
from support.fleets import column, links_of, recorded_links, small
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
        yield SimpleNamespace(read_text=log.read_text, process=process)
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
    words = ["scenario:=formation", "processes:=2", "keys:=keys", "record:=true", "set:=rounds=25"]
    for speed in (0.5, 0.25, 0.1):
        bag = f"bag_at_{speed}"
        result = call(*launch, "fleet.launch.py", *words, f"speed:={speed}", f"out:={bag}")
        assert result.status == 0, result.out
        found = bpmsr("analyze", bag, "--keys", "keys", "--json").json
        if found["on_time"] >= 0.99 or speed == 0.1:
            break
        retrying(f"more slowly, after {found['on_time']:.0%} was on time at a speed of {speed}")
    assert " of 11 robots in place; out of place: " in result.out
    # The reference is still moving, and the simulator's followers are 0.81 m behind it too.
    assert found["min_clearance"] > 0 and max(found["formation_error"].values()) < 1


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
    # Only our own package is left to be found.
    hidden = launch[2].replace("exec", "AMENT_PREFIX_PATH=${AMENT_PREFIX_PATH%%:*} exec")
    result = call(*launch[:2], hidden, "launch", "gazebo.launch.py")
    assert result.status != 0 and "ros-gz-sim" in result.out + result.err


def test_a_missing_mcap_plugin_is_named_and_our_own_recorder_steps_in(launch, bpmsr, tmp_path):
    index = tmp_path / "bare/share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "ros2bag").touch()
    paths = f"AMENT_PREFIX_PATH=${{AMENT_PREFIX_PATH%%:*}}:{tmp_path}/bare"
    words = [f"scenario:={write_scenario(small())}", "record:=true", "out:=bag", "processes:=1"]
    result = call(
        *launch[:2], launch[2].replace("exec", f"{paths} exec"), "launch", "fleet.launch.py", *words
    )
    assert (
        "rosbag2-storage-mcap" in result.out
        and bpmsr("analyze", "bag", "--json").json["rounds"] == 20
    )


@pytest.mark.parametrize("algorithm", ["bp-msr", "relayed"])
def test_robots_that_are_launched_one_by_one_need_no_central_node(algorithm, launch, bpmsr):
    alone = {"max_adversaries": 0, "leaders": [1], "adversaries": {}, "rounds": 1}
    path = write_scenario(small(algorithm=algorithm, **alone))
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


def test_replay_gives_live_nodes_the_recorded_graphs_to_the_last_round(launch, shared):
    """This bag's Range messages are Humble's, which Jazzy cannot deserialise."""
    scenario = shared / "cases/uwb8.yaml"
    words = [f"scenario:={scenario}", f"bag:={shared}/data/uwb8/bag", "record:=true", "out:=ours"]
    words += ["set:=topology.topics=/uwb/tof/n_{a}/n_{b}/distance", "processes:=2"]
    result = call(*launch, "replay.launch.py", *words)
    assert result.status == 0 and "converged: robot_6, robot_8;" in result.out, result.out
    given = load_scenario(scenario)
    source = open_source(given)
    assert recorded_links("ours") == [links_of(source.graph(t)) for t in range(given.rounds)]
    again = call(*launch, "replay.launch.py", "bag:=ours", "set:=algorithm=certified").out
    assert "converged: robot_3, robot_4, robot_6, robot_8;" in again


def test_a_formation_that_was_recorded_by_the_wall_clock_replays_by_its_rounds(launch):
    walls = "obstacles=[{center: [3.5, 0.7], radius: 0.2}]; radius=3.3; rounds=30"
    words = ["scenario:=formation", f"set:={walls}", "speed:=0.45", "processes:=2"]
    with launched("ros2", "bag", "record", "--all", "--output", "wall", "--storage", "mcap") as log:
        wait_for(lambda: "Recording" in log.read_text(), "the recorder")
        assert call(*launch, "fleet.launch.py", *words).status == 0
    words = ["bag:=wall", "record:=true", "out:=again", "processes:=2", "speed:=2"]
    assert call(*launch, "replay.launch.py", *words).status == 0
    graphs = recorded_links("wall")
    assert recorded_links("again") == graphs and len(graphs) == 30 and graphs[0] != graphs[-1]


TWO_FLEETS = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace
from ament_index_python.packages import get_package_share_directory

def generate_launch_description():
    folder = get_package_share_directory("bpmsr_ros") + "/launch/"
    return LaunchDescription([
        GroupAction([
            PushRosNamespace(space),
            IncludeLaunchDescription(folder + file, launch_arguments=given.items()),
        ])
        for space, file, given in %r
    ])
"""


def side_by_side(launch, *fleets):
    Path("two.launch.py").write_text(TWO_FLEETS % (fleets,))
    return [*launch[:2], launch[2].replace("launch bpmsr_ros", "launch"), "launch", "two.launch.py"]


def test_fleets_in_namespaces_run_side_by_side_each_on_its_own_clock(launch, bpmsr):
    def fleet(space, **given):
        given |= {"record": "true", "out": space, "processes": "1"}
        return space, "fleet.launch.py", given

    command = side_by_side(
        launch,
        fleet("a", scenario=str(write_scenario(small()))),
        fleet("b", scenario="formation", set="rounds=20", speed="0.5"),
        fleet("c", scenario="formation", set="rounds=40"),
    )
    result = call(*command)
    assert result.status == 0 and "died" not in result.out, result.out
    assert bpmsr("analyze", "a", "--json").json["converged"] == robots(4, 5)
    for space, rounds in (("b", 20), ("c", 40)):
        found = bpmsr("analyze", space, "--json").json
        assert found["rounds"] == rounds and max(found["formation_error"].values()) < 2


def test_the_doctor_finds_a_namespace_and_its_clock(launch):
    given = {"scenario": "formation", "endless": "true", "processes": "1", "speed": "0.5"}
    doctor = [*BPMSR, "doctor", "formation", "--namespace", "a", "--sim-time", "--json"]
    with launched(*side_by_side(launch, ("a", "fleet.launch.py", given))) as log:
        wait_for(lambda: "are connected" in log.read_text(), "the fleet")
        found = call(*doctor).json
    assert (found["missing"], found["no_pose"]) == ([], {}) and abs(found["own_clock_offset"]) < 5


def fail(command, victim, number=signal.SIGKILL, ready="are connected"):
    """Signal the launch's process that has this name, and return the launch's one complaint."""
    with launched(*command) as log:
        wait_for(lambda: ready in log.read_text(), "the start")
        started = rf"\[{victim}-\d+\]: process started with pid \[(\d+)\]"
        pid = int(wait_for(lambda: re.search(started, log.read_text()), victim)[1])
        # Gazebo is the child of a shell.
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        os.kill(int(children[0]) if victim == "gazebo" else pid, number)
        assert log.process.wait(LIMIT) == 1, log.read_text()
    (line,) = [line for line in log.read_text().splitlines() if "[ERROR] [launch]" in line]
    assert "Traceback" not in log.read_text()
    return line


@pytest.mark.parametrize(
    ("victim", "number", "phrase"),
    [
        ("robot_5", signal.SIGKILL, "bpmsr_node of robot_5 died"),
        ("supervisor", signal.SIGTERM, "supervisor has ended"),
        ("ros2_bag_record", signal.SIGKILL, "ros2 bag record died"),
    ],
)
def test_a_process_that_ends_early_fails_the_launch(launch, victim, number, phrase):
    if victim == "ros2_bag_record" and not installed("rosbag2_storage_mcap"):
        pytest.skip("needs ros2 bag record")
    words = [f"scenario:={write_scenario(small(rounds=9999))}", "record:=true", "out:=bag"]
    assert phrase in fail([*launch, "fleet.launch.py", *words], victim, number)


def test_so_does_a_replays_clock_and_a_physical_robots_node(launch):
    replay = [*launch, "replay.launch.py", f"bag:={ROOT}/test/fixtures/v1/moving", "speed:=0.1"]
    assert "player died" in fail([*replay, "processes:=1"], "player")
    robot = [*launch, "robot.launch.py", "scenario:=field", "robot:=5", "unsigned:=true"]
    for number in (signal.SIGKILL, signal.SIGTERM):
        assert "bpmsr_node of robot_5" in fail(robot, "robot_5", number, "process started")


def test_no_node_outlives_a_launch_that_is_killed(launch):
    robot = [*launch, "robot.launch.py", "scenario:=formation", "robot:=5", "unsigned:=true"]
    with launched(*robot) as log:
        wait_for(lambda: "standing still" in log.read_text(), "its nodes")
        pids = re.findall(r"started with pid \[(\d+)\]", log.read_text())
        log.process.kill()
        log.process.wait()
        wait_for(lambda: not set(map(int, pids)) & set(processes_with("bpmsr_ros")), "them to end")
    assert len(pids) == 2


def test_a_robots_parameters_load_back_and_its_recorder_asks_for_nothing_twice(launch, bpmsr):
    if not installed("rosbag2_storage_mcap"):
        pytest.skip("needs ros2 bag record")
    path = write_scenario(small(reference={"topic": "/goal"}))
    bpmsr("keygen", path, "--out", "keys")
    words = [f"scenario:={path}", "robot:=1", "keys:=keys", "record:=true", "out:=bag"]
    with (
        launched(*launch, "robot.launch.py", *words) as log,
        launched(*BPMSR, "reference", path, "--keys", "keys", "--value", 3),
    ):
        wait_for(lambda: "Subscribed to topic '/goal'" in log.read_text(), "the recorder")
        asking = ["--no-daemon", "--spin-time", 3]
        info = call("ros2", "topic", "info", "-v", *asking, "/robot_1/bpmsr/state").out
        assert "Reliability: BEST_EFFORT" in info.partition("rosbag2_recorder")[2]
        Path("dump.yaml").write_text(
            call("ros2", "param", "dump", *asking, "/robot_1/bpmsr_node").out
        )
    with open_bag("bag") as bag:
        assert bag.topics["/goal"].count and bag.topics["/bpmsr/scenario"].count

    run = [*launch[:2], launch[2].replace("ros2 launch", "ros2 run"), "run", "bpmsr_node"]
    with launched(*run, "--ros-args", "-r", "__ns:=/robot_1", "--params-file", "dump.yaml"):
        again = call("ros2", "param", "dump", *asking, "/robot_1/bpmsr_node").out
    assert again == Path("dump.yaml").read_text() and str(path) in again


@pytest.fixture
def gazebo(launch):
    if not installed("ros_gz_sim"):
        pytest.skip("needs ros_gz_sim and ros_gz_bridge")
    return [
        *ISOLATED,
        *launch,
        "gazebo.launch.py",
        "gui:=false",
        "gazebo:=fortress",
        "processes:=2",
    ]


@needs_fortress
@pytest.mark.parametrize(
    ("victim", "phrase"), [("parameter_bridge", "ros_gz_bridge died"), ("gazebo", "Gazebo died")]
)
def test_a_dead_bridge_or_gazebo_fails_the_launch(gazebo, victim, phrase):
    assert phrase in fail([*gazebo, "endless:=true"], victim)


@needs_fortress
def test_ctrl_c_on_gazebo_is_no_death(gazebo):
    with launched(*gazebo, "endless:=true", "record:=true", "out:=bag") as log:
        wait_for(lambda: "are connected" in log.read_text(), "the fleet")
    assert log.process.returncode == 0 and "died" not in log.read_text(), log.read_text()


@needs_fortress
def test_gazebo_serves_a_namespace(launch, gazebo, bpmsr):
    given = {"gui": "false", "gazebo": "fortress", "processes": "1", "set": "rounds=30"}
    given |= {"record": "true", "out": "bag"}
    result = call(*ISOLATED, *side_by_side(launch, ("a", "gazebo.launch.py", given)))
    assert result.status == 0, result.out
    assert max(bpmsr("analyze", "bag", "--json").json["formation_error"].values()) < 2


@needs_fortress
@pytest.mark.parametrize("is_deep", [False, True])
def test_gazebo_drives_the_formation_and_does_not_outlive_the_launch(
    is_deep, gazebo, bpmsr, tmp_path
):
    words = ["record:=true", "out:=bag"] + [f"scenario:={write_scenario(column())}"] * is_deep
    result = call(*gazebo, *words, env=os.environ | {"TMPDIR": str(tmp_path)})
    assert result.status == 0 and "died" not in result.out, result.out
    found = bpmsr("analyze", "bag", "--json").json
    assert max(found["formation_error"].values()) < 0.2 and found["min_clearance"] > 0, result.out
    wait_for(lambda: not processes_with(f"{tmp_path}/bpmsr_"), "Gazebo to end")
    with open_bag("bag") as bag:
        assert max(time for _, time, _ in bag.messages(["/bpmsr/measurements"])) < 1e12

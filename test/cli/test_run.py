"""``bpmsr run``: real processes on real DDS, in real time."""

import contextlib
import os
import signal
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest
from mcap.reader import make_reader

from bpmsr_ros.protocol.attacks import ATTACKS
from support.commands import (
    BPMSR,
    CASES,
    LIMIT,
    assert_rows,
    call,
    processes_with,
    retrying,
    robots,
    run_on_time,
    wait_for,
    write_scenario,
)
from support.fleets import column, small
from support.plugins import plugin

pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")


@pytest.mark.parametrize("case", CASES)
def test_each_case_gives_its_expected_csv_and_so_does_its_bag(case, request, bpmsr):
    if case == "paper_comparison" and not (Path(__file__).parents[3] / "shared").is_dir():
        scenario, expected = case, "expected.csv"
        bpmsr("simulate", case, "--csv", expected)
    else:
        scenario = request.getfixturevalue("shared") / "cases" / f"{case}.yaml"
        expected = scenario.with_suffix(".expected.csv")
    result, out = run_on_time(scenario, "out", "--csv", "run.csv")
    # A recording is sampled by the period, so on a machine that needed a longer one it differs.
    if case == "uwb8" and out.name != "attempt0":
        expected = "expected.csv"
        bpmsr("simulate", scenario, "--period", 0.2 * 2 ** int(out.name[-1]), "--csv", expected)
    assert_rows("run.csv", expected)
    assert f"starting {10 if case == 'uwb8' else 12} processes" in result.err
    assert (out / "states.png").read_bytes().startswith(b"\x89PNG")
    assert not processes_with(str(Path(out).absolute()))

    found = bpmsr("analyze", out / "bag", "--json", "--csv", "bag.csv").json
    assert Path("bag.csv").read_text() == Path("run.csv").read_text()
    assert found["accused"] == robots(7 if case == "uwb8" else 0)
    assert found["converged"] == result.json["converged"]


@pytest.mark.parametrize(
    ("algorithm", "window"),
    [("bp-msr", 1), ("bp-msr", 2), ("w-msr", 1), ("sw-msr", 3), ("linear", 1), ("certified", 1)],
)
def test_one_seed_gives_one_result_offline_and_on_ros(algorithm, window, bpmsr):
    """Each follower has a liar of its own, so that one run holds every attack."""
    attacks = [attack for attack in ATTACKS.built_in if attack != "impersonate"]
    followers = list(range(11, 11 + len(attacks)))
    liars = {
        30 + n: {"attack": a, "value": 7, "lag": 2, "count": 30, "activation": "random"}
        for n, a in enumerate(attacks)
    }
    links = [[a, b] for b in followers for a in (1, 2, 3, b - 1, b + 19) if a != 10]
    liars[3] = liars.pop(30)
    path = write_scenario(
        small(
            algorithm=algorithm,
            window=window,
            rounds=10,
            seed=5,
            max_adversaries=2 if algorithm == "certified" else 1,
            leaders=[1, 2, 3, 4],
            followers=followers,
            adversaries=liars,
            initial={"uniform": [-9, 9]},
            reference={"random": {"every": 4, "range": [-9, 9]}, "dimension": 2},
            topology={
                "graphs": [[[4 if a == 3 else 3 if a == 30 else a, b] for a, b in links]],
                "loss": 0.1,
            },
        )
    )
    _, out = run_on_time(path, "out", "--processes", 2, period=0.3)
    bpmsr("simulate", path, "--csv", "offline.csv")
    assert (out / "states.csv").read_text() == Path("offline.csv").read_text()


def test_so_does_relayed_with_a_lying_leader_and_mostly_lying_followers(bpmsr):
    """Normal followers in a row, over lossy links. Each attack has a follower that uses it."""
    liars = {
        30 + n: {"attack": attack, "value": 7, "lag": 2, "count": 30}
        for n, attack in enumerate(ATTACKS.built_in)
    }
    row = [1, 2, 4, 11, 12, 13, 14]
    links = [link for a, b in pairwise(row) for link in ([a, b], [b, a])] + [[3, 12]]
    links += [[liar, row[liar % len(row)]] for liar in liars]
    fleet = small(algorithm="relayed", window=3, rounds=16, seed=5, leaders="1..4")
    fleet |= {"followers": "11..14", "adversaries": liars | {3: {"attack": "random"}}}
    fleet |= {"initial": {"uniform": [-9, 9]}, "topology": {"graphs": [links], "loss": 0.2}}
    fleet["reference"] = {"random": {"every": 4, "range": [-9, 9]}, "dimension": 2}
    path = write_scenario(fleet)
    bpmsr("keygen", path, "--out", "keys")
    _, out = run_on_time(path, "out", "--processes", 2, "--keys", "keys", period=0.3)
    bpmsr("simulate", path, "--csv", "offline.csv")
    assert (out / "states.csv").read_text() == Path("offline.csv").read_text()
    last = [row for row in Path("offline.csv").read_text().splitlines() if "robot_14" in row]
    assert {row.split(",")[2] for row in last} == {"0", "1"}
    accused = bpmsr("analyze", out, "--keys", "keys", "--json").json["accused"]
    assert len(accused) > 5 and set(accused) <= set(robots(3, *liars))


def test_impersonation_breaks_a_fleet_without_keys_and_is_a_constant_attack_with_them(bpmsr):
    words = ("--rounds", 12, "--processes", 2)
    broken, _ = run_on_time("impersonate", "open", *words)
    assert broken.json["left_safe_range"] == robots(5, 6, 7)

    bpmsr("keygen", "impersonate", "--out", "keys")
    result, out = run_on_time("impersonate", "signed", *words, "--keys", "keys")
    bpmsr(
        "simulate",
        "impersonate",
        "--rounds",
        12,
        "--set",
        "attack=constant",
        "--csv",
        "constant.csv",
    )
    assert (out / "states.csv").read_text() == Path("constant.csv").read_text()
    assert result.json["dropped"]["forged"] > 0
    assert bpmsr("analyze", out, "--keys", "keys", "--json").json["accused"] == ["robot_8"]

    from rclpy.serialization import deserialize_message
    from sensor_msgs.msg import JointState

    with (out / "bag" / "bag_0.mcap").open("rb") as file:
        records = list(make_reader(file, validate_crcs=True).iter_messages())
    assert len(records) == result.json["messages"]
    states = [
        deserialize_message(m.data, JointState)
        for _, c, m in records
        if c.topic == "/robot_5/bpmsr/state"
    ]
    assert states[-1].name == ["round", "x0"] and states[-1].position[0] == 11
    everything = b"".join(message.data for _, _, message in records) + result.err.encode()
    assert not any(
        key.read_bytes().splitlines()[1][20:] in everything for key in Path("keys").glob("*.key")
    )


def drive_on_time(scenario, *words, fastest=1, is_right=lambda found: False):
    """Run moving robots. The world waits for no node, so go slower if any fell behind.

    A run that ``is_right`` although messages were late is not repeated.
    """
    for speed in [speed for speed in (1, 0.5, 0.25) if speed <= fastest]:
        out = Path(f"at{speed}")
        found = call(*BPMSR, "run", scenario, "--json", "--speed", speed, "--out", out, *words).json
        on_time = found["on_time"] > 0.99 and found["skipped_rounds"] < found["rounds"] / 10
        if on_time or is_right(found) or speed == 0.25:
            break
        retrying(f"at speed {speed / 2:g}, after {found['on_time']:.1%} on time at {speed:g}")
    return found, out


def test_the_formation_ends_in_place_without_a_collision():
    def is_right(found):
        near = [error < 0.2 for error in found["formation_error"].values()] == [True] * 11
        return near and found["min_clearance"] > 0 and not found["not_converged"]

    found, out = drive_on_time("formation", is_right=is_right)
    assert is_right(found), found
    assert (out / "animation.gif").read_bytes().startswith(b"GIF")


def test_a_crowd_is_recorded_whole_by_several_participants(bpmsr):
    links = [[a, b] for b in range(4, 54) for a in range(b - 3, b)]
    keys = {"followers": ["4..53"], "initial": {"uniform": [0, 99]}, "adversaries": {}, "rounds": 4}
    path = write_scenario(small(topology={"graphs": [links]}) | keys)
    result, _ = run_on_time(path, "out", "--processes", 2, "--csv", "run.csv", period=0.5)
    assert result.json["activations_on_time"] == 1
    assert bpmsr("simulate", path, "--csv", "simulated.csv").status == 0
    assert Path("run.csv").read_text() == Path("simulated.csv").read_text()


def test_messages_that_miss_their_round_get_a_warning_and_advice():
    # Each of 40 robots must wake in turn within a millisecond, which no machine manages.
    links = [[a, b] for b in range(4, 41) for a in range(b - 3, b)]
    chain = small(followers=["4..40"], initial={"uniform": [0, 1]}, topology={"graphs": [links]})
    result = call(*BPMSR, "run", write_scenario(chain), "--period", 0.001, "--rounds", 1500)
    assert "try a longer period, such as 0.002 s" in result.err


@contextlib.contextmanager
def running():
    """Yield a run that is under way, its log, and a word that only its processes have."""
    path, log = write_scenario(small(rounds=100_000)), Path("log")
    with log.open("w") as file:
        command = [*BPMSR, "run", path, "--out", "out", "--processes", "2"]
        process = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)
    try:
        wait_for(
            lambda: call(*BPMSR, "analyze", "out/bag", "--json").out.count("robot_4") > 1, "rounds"
        )
        yield process, log, f'"{path}"'
    finally:
        process.kill()
        process.wait()


def test_after_ctrl_c_the_bag_is_whole_and_no_process_is_left(bpmsr):
    with running() as (process, log, word):
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(LIMIT) == 130
        assert not processes_with(word)
    assert "Traceback" not in log.read_text() and "followers converged" in log.read_text()
    assert bpmsr("analyze", "out/bag", "--json").json["notices"] == []
    before = Path("out/bag/bag_0.mcap").read_bytes()
    bpmsr("run", "paper_comparison", "--out", "out").refused("never overwritten")
    assert Path("out/bag/bag_0.mcap").read_bytes() == before


def test_no_process_outlives_a_killed_run():
    with running() as (process, _, word):
        assert len(processes_with(word)) == 4
        process.kill()
        wait_for(lambda: not processes_with(word), "its processes to end")


@pytest.mark.parametrize("victim", ["robot_5", "supervisor"])
def test_a_node_that_dies_is_reported_by_name_and_the_bag_can_be_read(victim, bpmsr):
    with running() as (process, log, word):
        (pid,) = set(processes_with(word)) & set(processes_with(f'"{victim}"'))
        os.kill(pid, signal.SIGKILL)
        assert process.wait(LIMIT) == 1
        assert not processes_with(word)
    last = log.read_text().splitlines()[-1]
    assert victim in last and "died" in last and "SIGKILL" in last
    assert bpmsr("analyze", "out/bag", "--json").json["rounds"] > 0


def test_a_plug_in_that_restates_linear_and_constant_gives_the_built_in_result(bpmsr):
    lies = {"attack": "constant", "value": 70}
    built_in = write_scenario(small(algorithm="linear", adversaries={0: lies}), "built_in.yaml")
    own = small(algorithm="mean", adversaries={0: {"attack": "fixed", "options": {"value": 70}}})
    expected = bpmsr("simulate", built_in, "--csv", "expected.csv", "--json").json
    words = ["--plugin", plugin(), "--processes", 2]
    result, out = run_on_time(write_scenario(own), "out", *words, "--csv", "run.csv")
    found = bpmsr("analyze", out, "--plugin", "mine.py", "--json", "--csv", "bag.csv").json
    for summary, table in ((result.json, "run.csv"), (found, "bag.csv")):
        assert_rows(table, "expected.csv")
        assert summary["left_safe_range"] == expected["left_safe_range"]
    assert (found["accused"], found["notices"]) == ([], [])
    assert found["unverifiable_rounds"]["robot_4"] == 0


def test_own_rules_and_attacks_that_begin_and_end_give_one_result_offline_and_on_ros(bpmsr):
    liars = {
        0: {"attack": "fickle", "begin": 2},
        1: {"attack": "sine", "amplitude": 9, "period": 7, "begin": 3, "end": 8},
        6: {"attack": "stealthy", "begin": 5, "end": 11},
    }
    path = write_scenario(small(algorithm="first", adversaries=liars, rounds=16))
    bpmsr("simulate", path, "--plugin", plugin(), "--csv", "expected.csv")
    run_on_time(path, "out", "--plugin", "mine.py", "--processes", 2, "--csv", "run.csv")
    assert_rows("run.csv", "expected.csv")


def test_a_live_follower_holds_its_value_when_its_plug_in_fails_and_says_so_once():
    rule = "def rule(own, received, most):\n    return received[0] if own[0] > 0 else 1 / 0\n"
    lie = '@bp.attack("lie")\ndef lie(view): return view.nothing\n'
    words = ["--plugin", plugin(f'@bp.algorithm("mine")\n{rule}{lie}'), "--processes", 1]
    words += ["--set", "attack=lie"]
    result = call(
        *BPMSR, "run", write_scenario(small(algorithm="mine")), *words, "--json", "--csv", "run.csv"
    )
    assert result.err.count("mine.py:4: algorithm 'mine' raised ZeroDivisionError") == 1
    assert "failed on robot_0" in result.err and result.json["failed_attacks"] == robots(0)
    assert "failed on robot_4" in result.err and "Traceback" not in result.err
    assert (result.json["converged"], result.json["not_converged"]) == (robots(5), robots(4))
    rows = Path("run.csv").read_text().splitlines()
    assert {row.split(",")[3] for row in rows if "robot_4" in row} == {"-40.0"}


def test_a_formation_that_is_three_hops_deep_arrives():
    def is_right(found):
        return len(found["in_place"]) == 19 and found["min_clearance"] > 0

    path = write_scenario(column() | {"rounds": 200})
    found, _ = drive_on_time(path, "--processes", 2, fastest=0.5, is_right=is_right)
    assert is_right(found), found


def test_a_formation_flies_and_turns_across_pi_and_its_bag_gives_the_poses_back():
    layout = {"shape": "grid", "axes": ["x", "y", "z", "yaw"], "odometry": "local"}
    steps = {"steps": {0: [0, 0, 1, 3.0], 3: [1, 0, 3, -2.9]}}
    document = small(
        initial=None, formation=layout, reference=steps, topology={"radius": 9}, rounds=60
    )
    found, out = drive_on_time(write_scenario(document), "--processes", 2)
    assert len(found["in_place"]) == 5 and found["min_clearance"] > 0.5
    *_, heading, z = (out / "poses.csv").read_text().splitlines()[-2].split(",")
    assert (float(heading), float(z)) == pytest.approx((-2.9, 3), abs=0.05)


@pytest.mark.parametrize(
    "wiring",
    [
        {"pose_topic": "/mocap/{robot}", "goal_topic": "{robot}/goal_pose", "odometry": "local"},
        {"pose_frame": "{robot}/base_link", "cmd_vel_topic": "{robot}/mux", "world_frame": "map"},
    ],
    ids=["goals", "tf"],
)
def test_the_simulator_the_manager_and_the_recorder_follow_the_wiring(wiring):
    if "pose_frame" in wiring:
        pytest.importorskip("tf2_msgs", reason="needs tf2_msgs")
    layout = {"shape": "grid", "start": {4: [-1, -2, 2]}} | wiring
    steps = {"steps": {0: [0, 0], 3: [2, 1]}}
    document = small(
        initial=None, formation=layout, reference=steps, topology={"radius": 9}, rounds=60
    )
    found, out = drive_on_time(write_scenario(document), "--processes", 2)
    assert len(found["in_place"]) == 5
    with (out / "bag" / "bag_0.mcap").open("rb") as file:
        topics = {channel.topic for channel in make_reader(file).get_summary().channels.values()}
    assert topics & {"/robot_4/goal_pose", "/robot_4/mux"}
    assert not topics & {"/robot_4/odom", "/robot_4/cmd_vel"}

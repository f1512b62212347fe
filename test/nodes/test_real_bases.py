"""``formation`` on bases that lose their poses, count from zero, or use other topics."""

import json
import math
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from bpmsr_ros.motion.kinematics import compose
from bpmsr_ros.protocol.messages import OPERATOR, Measurements, Order
from bpmsr_ros.scenario.keys import generate_keys, read_keyring
from support.commands import BPMSR, robots

pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")

from geometry_msgs.msg import PoseStamped, TransformStamped, Twist

from support.bases import KINDS, Bases, line, pose_message

ME, FAR = "robot_4", (300.0, 40.0)


def command(bases, *words):
    """Run a command while the bases go on. Returns its exit status and all that it printed."""
    words = [*BPMSR, words[0], bases.plan.scenario.path, *words[1:]]
    out = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, env=bases.ros.env, **out) as process:
        bases.until(lambda: process.poll() is not None, words)
        return process.returncode, process.stdout.read()


def tamper(bases, victim, change):
    """From now on, the victim's pose is published with what ``change`` makes of it."""

    def publish(name, pose):
        how = change(pose) if name == victim else {}
        if how is not None:
            Bases.publish(bases, name, **{"pose": pose} | how)

    bases.publish = publish


def test_it_stops_while_motion_capture_has_lost_it_or_its_pose_jumps_or_freezes(ros):
    plan = line(pose_topic="/mocap/{robot}/pose", keep_links=False)
    bases = Bases(ros, plan, "/mocap/{}/pose", kinds=[PoseStamped])
    node, bases.goal = bases.start(ME), FAR
    faults = {
        "invalid": lambda _: {"lost": True},
        "jump": lambda _: {"pose": np.zeros(3)},
        "frozen": lambda _: {"pose": before},
    }
    for reason, fault in faults.items():
        bases.drives(ME)
        before = bases.pose(ME).copy()
        tamper(bases, ME, fault)
        bases.stands(ME, reason)
        del bases.publish
    bases.drives(ME)
    for phrase in ("pose is invalid", "jumped", "frozen"):
        assert phrase in node.log
    assert abs(bases.pose(ME)[1] - bases.place(ME)[1]) < 0.01


def test_odometry_that_starts_at_zero_on_each_robot_is_not_taken_for_the_world(ros):
    bases = Bases(ros, line())
    bases.origins[:] = bases.poses
    node, bases.goal = bases.start(ME), FAR
    bases.stands(ME, "overlap")
    bases.until(lambda: "formation.odometry: local" in node.log, "the remedy")
    bases.publish = lambda name, pose: Bases.publish(bases, name, pose, frame=f"{name}/odom")
    bases.stands(ME, "frames")
    assert (bases.poses == bases.plan.scenario.formation.start).all()


def test_local_odometry_may_start_anywhere_and_outlasts_a_restart(ros):
    plan = line(odometry="local", keep_links=False, topology={"radius": 4})
    bases, trio = Bases(ros, plan), robots(1, 3, 4)
    # Each base's first reading is (26, 14), with some heading.
    headings = np.linspace(-3, 3, 6)
    bases.origins[:] = np.column_stack([bases.poses[:, :2], -headings])
    bases.origins[:] = compose(bases.origins, np.tile([-26.0, -14.0, 0.0], (6, 1)))
    # One of the two that can vouch for it is no neighbour.
    bases.start("robot_3", "robot_1")
    node, bases.goal = bases.start(ME), (33.0, 40.0)
    bases.arrives(*trio)

    # Neither a manager nor a node that starts now has seen a first reading.
    ros.start(plan.node("topology_manager"))
    seen = ros.listen(Measurements)

    def is_placed():
        # Until DDS has found the robot's node, the manager may take it to be on its start.
        place = dict(seen[max(seen)].positions).get(ME) if seen else None
        return place and place[:2] == pytest.approx(bases.place(ME), abs=0.05)

    bases.until(is_placed, "the manager to place it")
    node.end()
    node, bases.goal = bases.start(ME), (35.0, 40.0)
    bases.arrives(*trio)

    # After a reboot its odometry counts from somewhere else, and it cannot know where it is.
    bases.wait(2)
    node.end()
    bases.origins[3] = bases.pose(ME)
    # It takes so long that the robot could have driven to where its readings now put it.
    bases.wait(30)
    node, bases.goal = bases.start(ME), (37.0, 40.0)
    bases.stands(ME, "unplaced")
    bases.pose(ME)[:] = plan.scenario.formation.start[3]
    assert command(bases, "resume", ME, "--trust-pose")[0] == 0
    bases.arrives(ME)


def test_a_robot_that_sees_only_its_own_remapped_pose_does_not_drive(ros):
    bases = Bases(ros, line(), "/{}/platform/odom")
    remap = ("--ros-args", "-r", "odom:=platform/odom")
    node, bases.goal = bases.start(ME, words=remap), FAR
    bases.stands(ME, "unseen")
    bases.until(lambda: "robot_3 has never come" in node.log, "the reason")
    assert "formation.pose_topic" in node.log


@pytest.mark.parametrize("executor", ["ours", "stock"])
def test_wired_to_their_topics_and_types_it_sees_the_others_and_then_falls_silent(ros, executor):
    wiring = {"pose_topic": "{robot}/platform/odom", "cmd_vel_topic": {4: "/mux/in"}}
    plan = line(keep_links=False, **wiring)
    bases = Bases(ros, plan, "/{}/platform/odom", command=None, kinds=KINDS)
    commands = bases.commands[ME] = ros.collect(Twist, "/mux/in")
    # Its way leads through where robot_5 and robot_0 stand.
    bases.start(ME, BPMSR_EXECUTOR=executor)
    bases.goal, nearest = (30.0, 45.0), math.inf

    def there():
        nonlocal nearest
        nearest = min(nearest, *np.linalg.norm(bases.poses[4:, :2] - bases.pose(ME)[:2], axis=1))
        return np.linalg.norm(bases.pose(ME)[:2] - bases.place(ME)) < 0.05

    bases.until(there, "it to arrive")
    assert 0.4 < nearest < 1
    bases.until(lambda: commands[-5:] == [Twist()] * 5, "zeros")
    count = len(commands)
    bases.wait(3)
    assert len(commands) == count and commands[-6] != Twist()


def test_poses_from_tf_go_through_static_transforms_and_a_map_correction(ros):
    kind = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs").TFMessage
    from rclpy.qos import DurabilityPolicy, QoSProfile

    bases = Bases(ros, line(pose_topic="{robot}/tf", pose_frame="base_link", keep_links=False))
    bases.origins[:] = bases.poses + np.array([3, -2, 1])
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def send(topic, parent, child, pose, qos=100):
        transform = pose_message(TransformStamped, pose, parent)
        transform.child_frame_id = child
        ros.publisher(kind, topic, qos).publish(kind(transforms=[transform]))

    def publish(name, pose, localised=True):
        if localised:
            send(f"/{name}/tf", "map", "odom", bases.origins[bases.names.index(name)])
        send(f"/{name}/tf", "odom", "base_footprint", pose)

    for name in bases.names:
        send(f"/{name}/tf_static", "base_footprint", "base_link", np.zeros(3), latched)
    bases.publish, bases.goal = partial(publish, localised=False), (32.0, 40.0)
    bases.start(ME)
    bases.stands(ME, "frames")
    bases.publish = publish
    bases.arrives(ME)


def test_a_planner_gets_a_goal_when_it_has_moved_and_its_own_pose_to_stop(ros):
    fence = {"center": [30, 40], "size": [20, 20]}
    bases = Bases(ros, line(goal_topic="{robot}/goal_pose", fence=fence), command=None)
    goals = ros.collect(PoseStamped, f"/{ME}/goal_pose")
    bases.start(ME)

    def sent(goal, expected):
        bases.goal = goal
        at = lambda: [goals[-1].pose.position.x, goals[-1].pose.position.y]  # noqa: E731
        bases.until(lambda: goals and at() == pytest.approx(expected()), goal)

    sent((33.0, 40.0), lambda: bases.place(ME))
    bases.wait(1)
    count, bases.goal = len(goals), (33.05, 40.0)
    bases.wait(3)
    assert len(goals) == count and goals[-1].header.frame_id == "map"
    sent((34.0, 40.0), lambda: bases.place(ME))
    sent(FAR, lambda: bases.pose(ME)[:2])
    assert not ros.node.count_publishers(f"/{ME}/cmd_vel")


def test_a_node_that_restarts_stops_a_planner_that_is_still_under_way(ros):
    bases = Bases(ros, line(goal_topic="{robot}/goal_pose"), command=None)
    goals = ros.collect(PoseStamped, f"/{ME}/goal_pose")
    bases.start(ME)
    bases.stands(ME, "estimate")
    assert not goals

    def drive_on():
        bases.pose(ME)[0] += 0.01
        bases.step()

    ros.until(lambda: goals, "a goal", drive_on)
    assert 30 < goals[0].pose.position.x <= bases.pose(ME)[0]


def test_commands_that_nothing_listens_to_are_named(ros):
    bases = Bases(ros, line(), command="/{}/elsewhere")
    bases.start(ME)
    bases.goal = FAR
    bases.stands(ME, "unheard")


def test_the_operator_stops_one_robot_or_all_and_no_one_else_does(ros):
    generate_keys(Path("keys"), robots(0, 1, 2, 3, 4, 5))
    plan = line(keys=Path("keys"), keep_links=False)
    bases, pair, keys = Bases(ros, plan), robots(4, 5), ("--keys", "keys")
    bases.rings = {n: read_keyring(Path("keys"), bases.names, "@0.0/0.2", n) for n in pair}
    node, bases.goal = bases.start(*pair), (3000.0, 40.0)
    bases.drives(ME)
    status, said = command(bases, "stop", "4", "--seconds", "3")
    assert status == 1 and "no confirmation from robot_4" in said and bases.is_driven(ME)

    assert command(bases, "stop", "4", *keys) == (0, "stopped: robot_4\n")
    bases.stands(ME, "operator")
    bases.drives("robot_5")
    # Neither another robot's key nor a restart lifts it.
    publish = bases.publish
    order = Order(OPERATOR, 0, time.time(), False)
    bases.publish = lambda *pose: (publish(*pose), ros.send(order, bases.rings["robot_5"]))
    node.end()
    bases.start(*pair)
    bases.stands(ME, "operator")

    assert command(bases, "resume", "4", "5", *keys)[0] == 0
    bases.drives(ME)
    status, said = command(bases, "stop", *keys)
    assert status == 1 and "stopped: robot_4, robot_5" in said and "from robot_1, robot_2" in said
    for name in pair:
        bases.stands(name, "operator")


def test_the_doctor_and_the_diagnostics_name_a_halted_robot(ros):
    from diagnostic_msgs.msg import DiagnosticArray

    plan = line(pose_topic="/mocap/{robot}", keep_links=False)
    bases = Bases(ros, plan, "/mocap/{}", kinds=[PoseStamped])
    ros.start(plan.node("monitor"))
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics")
    bases.start(ME)
    bases.goal = FAR
    bases.drives(ME)
    tamper(bases, ME, lambda _: {"pose": np.zeros(3)})
    bases.until(
        lambda: diagnostics and "jumped" in diagnostics[-1].status[3].message, "the monitor"
    )
    assert diagnostics[-1].status[3].level == b"\x02"

    def examine():
        said = command(bases, "doctor", "--seconds", "3", "--sim-time", "--json")[1]
        return json.loads(said[said.index("{") :])["halted"]

    assert bases.until(examine, "the doctor") == {
        ME: "its pose has jumped further than it can move"
    }

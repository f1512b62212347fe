"""Nodes that start while the fleet is under way, on real DDS."""

import random
import signal
import sys

import numpy as np
import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import Activation, Estimate, State, Status
from bpmsr_ros.scenario.formation import arrange
from support.commands import call, write_scenario
from support.fleets import small


def late(ros, name, start=0.0, **keys):
    """Start one robot of a fleet whose reference is live and began at the origin."""
    live = {"initial": {"uniform": [0, 0]}, "reference": {"topic": "/goal", "initial": [0, 0]}}
    scenario = load_scenario(write_scenario(small(leaders=[1, 2, 3, 6], **live | keys)))
    return ros.start(*Plan(scenario, start=start, endless=True, sim_time=True).robot(name, "heard"))


def telling(ros, **values):
    """Return a step that advances the clock, and speaks for some robots."""

    def step():
        ros.time += 0.01
        for name, value in values.items():
            ros.send(Activation(name, int(ros.time / 0.2)))
            ros.send(State(name, int(ros.time / 0.2), value))

    return step


def test_a_follower_that_restarts_while_cut_off_does_not_drive_to_its_initial_state(ros):
    from geometry_msgs.msg import Twist
    from nav_msgs.msg import Odometry

    late(ros, "robot_4", formation={"shape": "line"})
    estimates, states = ros.listen(Estimate, "robot_4"), ros.listen(State, "robot_4")
    commands, ros.time = ros.collect(Twist, "/robot_4/cmd_vel"), 500.0

    def among(**values):
        def step():
            for number in range(7):
                pose = Odometry()
                pose.header.frame_id = "world"
                pose.pose.pose.position.x, pose.pose.pose.position.y = 30.0, 36.0 + number
                ros.publisher(Odometry, f"/robot_{number}/odom").publish(pose)
            telling(ros, **values)()

        return step

    ros.until(lambda: len(estimates) > 15, "some rounds", among(robot_0=(0.0, 0.0)))
    assert not states and {(e.active, e.values) for e in estimates.values()} == {(False, ())}
    assert all(command == Twist() for command in commands)

    voices = {"robot_0": (0.0, 0.0), "robot_1": (33.0, 40.0), "robot_2": (33.0, 40.0)}
    ros.until(lambda: any(c.linear.x > 0 for c in commands), "it to drive", among(**voices))
    assert {state.values for state in states.values()} == {(33.0, 40.0)}


def test_a_leader_that_restarts_without_the_operator_does_not_announce_the_initial_reference(ros):
    from std_msgs.msg import Float64MultiArray

    late(ros, "robot_1")
    states, statuses = ros.listen(State, "robot_1"), ros.listen(Status, "robot_1")
    ros.time = 500.0
    alone = telling(ros, robot_2=(0.0, 0.0), robot_0=(0.0, 0.0))
    ros.until(lambda: ros.node.count_subscribers("/robot_2/bpmsr/state"), "it to listen", alone)
    statuses.clear()
    ros.until(lambda: len(statuses) > 2, "some seconds", alone)
    assert not states and statuses[max(statuses)].reference_age == -1

    agreeing = telling(ros, robot_2=(0.0, 0.0), robot_3=(30.0, 40.0), robot_6=(30.0, 40.0))
    ros.until(lambda: states, "the other leaders' value", agreeing)
    assert {state.values for state in states.values()} == {(30.0, 40.0)}

    def operate():
        ros.publisher(Float64MultiArray, "/goal").publish(Float64MultiArray(data=[1.0, 2.0]))
        agreeing()

    ros.until(lambda: states[max(states)].values == (1.0, 2.0), "the operator's value", operate)


def test_only_a_robot_that_saw_round_0_begin_starts_from_its_initial_state(ros):
    seen = {}
    for name in ("robot_4", "robot_5"):
        late(ros, name, start={"robot_4": 100.0, "robot_5": 9000.0}[name])
        seen[name] = ros.listen(Status, name), ros.listen(Estimate, name)
    ros.time = 50.0
    ros.until(lambda: all(s and s[-1].clock for s, _ in seen.values()), "both to have the time")
    ros.time = 100.0
    ros.until(lambda: seen["robot_4"][1], "a round", telling(ros))
    assert next(iter(seen["robot_4"][1].values())).values == (0.0, 0.0)
    # A robot that booted with a wrong time, before the start, and then had its clock set.
    ros.time = 20_000.0
    ros.until(lambda: seen["robot_5"][1], "a round", telling(ros))
    assert next(iter(seen["robot_5"][1].values())).values == ()


@pytest.mark.parametrize("seed", [1, 2])
def test_whatever_restarts_no_robot_heads_for_a_place_that_the_operator_did_not_give(ros, seed):
    """The scenario's initial values and the liar all point at the origin, 50 m away."""
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import Float64MultiArray

    from support.bases import Bases

    rng, given = random.Random(seed), [(30.0, 40.0), (33.0, 41.0), (31.0, 43.0)]
    offsets = arrange("grid", 7, 1.5)
    layout = {"shape": "grid", "goal_topic": "{robot}/goal_pose"}
    layout["start"] = dict(zip((1, 2, 3, 6, 4, 5, 0), (offsets + given[0]).tolist(), strict=True))
    document = small(
        leaders=[1, 2, 3, 6],
        initial={"uniform": [0, 0]},
        reference={"topic": "/goal", "initial": [0, 0]},
        adversaries={0: {"attack": "constant", "value": [0, 0]}},
        formation=layout,
    )
    scenario = load_scenario(write_scenario(document))
    plan = Plan(scenario, start=0.0, endless=True, sim_time=True)
    bases, normal = Bases(ros, plan, command=None), scenario.names[:-1]
    goals = {name: ros.collect(PoseStamped, f"/{name}/goal_pose") for name in normal}
    ros.start(*plan.robot("robot_0", "heard"))
    ros.time, operator = 500.0, None
    # Leaders and followers share processes, so that any mixture of nodes goes down together.
    specs = [spec for name in normal for spec in plan.robot(name, "heard")]
    children = []

    def restart(victims):
        for child, group in [each for each in children if any(s in victims for s in each[1])]:
            child.end(signal.SIGKILL)
            children.remove((child, group))
            victims = victims + [spec for spec in group if spec not in victims]
        rng.shuffle(victims)
        children.extend(
            (ros.start(*victims[n::3]), victims[n::3]) for n in range(3) if victims[n::3]
        )

    def step():
        bases.step()
        if operator:
            ros.publisher(Float64MultiArray, "/goal").publish(Float64MultiArray(data=operator))

    def centers(name):
        places = [(goal.pose.position.x, goal.pose.position.y) for goal in goals[name]]
        return np.reshape(places, (-1, 2)) - offsets[scenario.places[name]]

    def all_follow():
        return all(goals[n] and np.linalg.norm(centers(n)[-1] - operator) < 0.15 for n in normal)

    restart(list(specs))
    for value in given:
        operator = value
        ros.until(all_follow, f"all to head for {value}", step)
        # The operator is away while nodes restart, the last time all of them.
        operator = None
        restart(list(specs) if value == given[-1] else rng.sample(specs, rng.randint(1, 4)))
        back = ros.listen(Status, next(s for s in children[-1][1] if s.namespace).namespace)
        ros.until(lambda back=back: len(back) > 3, "some seconds", step)
    operator = given[1]
    ros.until(all_follow, "all to follow again", step)
    for name in normal:
        assert (centers(name) >= np.min(given, axis=0) - 1e-6).all()
        assert (centers(name) <= np.max(given, axis=0) + 1e-6).all()


def test_a_shutdown_that_hangs_with_pythons_lock_held_ends_the_process():
    hang = "ctypes.PyDLL(None).sleep(600)"
    imports = "import ctypes; from bpmsr_ros.nodes.runtime.host import leave"
    result = call(sys.executable, "-c", f"{imports}; leave(lambda: {hang}, 0.1)")
    assert result.status == 1 and "in leave" in result.err

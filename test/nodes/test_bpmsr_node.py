"""One node on real DDS, against a plain rclpy client that also drives its clock."""

import math
import signal
from itertools import count
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Activation,
    Estimate,
    Neighbors,
    Reference,
    RoundResult,
    Start,
    State,
    Status,
)
from bpmsr_ros.protocol.settings import run_label
from bpmsr_ros.scenario.keys import generate_keys, read_keyring
from support.commands import LIMIT, write_scenario
from support.fleets import small

LEADERS = ("robot_1", "robot_2", "robot_3")
START = 100.0


def plan(signed=False, start=START, **keys):
    scenario = load_scenario(write_scenario(small(period=1.0, **keys)))
    if signed:
        generate_keys(Path("keys"), scenario.names)
    return Plan(scenario, (), Path("keys") if signed else None, start, True, True, "run")


def keyring(owner, run="run"):
    return read_keyring(Path("keys"), (), run_label(run, START, 1.0), owner)


def enter(ros, round_, statuses):
    ros.time = START + round_ + 0.5
    ros.until(lambda: round_ in statuses, f"round {round_}")


def lead(ros, round_, value=10.0, sign=lambda _: None):
    for name in LEADERS:
        ros.send(Activation(name, round_), sign(name))
        ros.send(State(name, round_, (value,)), sign(name))


@pytest.mark.parametrize("executor", ["wait_set", "stock"])
def test_a_node_keeps_its_rounds_and_its_memory_under_malformed_and_flooding_messages(
    ros, executor
):
    node = ros.start(*plan().robot("robot_4", "heard"), BPMSR_EXECUTOR=executor)
    spoken, results = ros.listen(Activation, "robot_4"), ros.listen(RoundResult, "robot_4")
    statuses, numbers = ros.listen(Status, "robot_4"), count()

    def attack(round_, bursts):
        topic = "/robot_0/bpmsr/state"
        for _ in range(bursts):
            n = next(numbers)
            ros.raw(topic, "from=robot_0", ["round", "x0"], [round_, [math.nan, math.inf][n % 2]])
            ros.raw(topic, "from=robot_0", ["round", "x0", "x1"], [round_, 1, 2])
            ros.raw(topic, "from=robot_0", ["round", "x0"], [round_ + 2 + n, 1])
            ros.raw(topic, "from=robot_0", ["round", "x0"], [round_ - 2 - n, 1])
            ros.raw(topic, "from=robot_0", ["round"] + ["x"] * 300, [math.nan])
            ros.raw(topic, f"from=ghost_{n}_{'x' * 200}", ["round", "x0"], [round_, 1])
            ros.raw(topic, f"{n}\u2603 == %s", [], [])
            ros.raw(topic, "from=robot_1", ["round", "x0"], [round_, 1e9])

    enter(ros, 0, statuses)
    sizes, state = [], -40.0
    for round_ in range(24):
        ros.time = START + round_ + 0.5
        for _ in range(6):
            attack(round_, 50)
            ros.until(lambda: True, "nothing")
        ros.until(lambda t=round_: t in spoken, "its activation", lambda t=round_: lead(ros, t))
        sizes.append(node.megabytes)
    ros.time += 1
    ros.until(lambda: 23 in results, "the last report")
    for round_ in range(24):
        assert results[round_].before == (state,) and results[round_].active
        state = (state + 10 + 10) / 3
    dropped = {reason for result in results.values() for reason, _ in result.dropped}
    assert dropped >= {"malformed", "early", "late", "unknown"}
    assert sizes[-1] - sizes[8] < 3
    assert node.end() == 0 and "Traceback" not in node.log


def test_with_keys_a_forgery_is_counted_and_never_displaces_the_true_message(ros):
    ros.start(*plan(signed=True).robot("robot_4"))
    spoken, results = ros.listen(Activation, "robot_4"), ros.listen(RoundResult, "robot_4")
    statuses, rings = (
        ros.listen(Status, "robot_4"),
        {n: keyring(n) for n in (*LEADERS, OPERATOR, "robot_0")},
    )
    replayed = {name: keyring(name, "yesterday") for name in LEADERS}

    def forge(round_):
        for sign in (lambda _: None, lambda _: rings["robot_0"], replayed.get):
            lead(ros, round_, 666.0, sign)

    def list_them(round_, signer):
        ros.send(Neighbors(OPERATOR, round_, "robot_4", LEADERS), rings[signer])

    # Round 0: a true list, forgeries first, and then the truth.
    enter(ros, 0, statuses)
    ros.until(
        lambda: statuses[0].ready and ros.node.count_subscribers("/robot_1/bpmsr/state"),
        "its subscriptions",
        lambda: (list_them(0, OPERATOR), forge(0)),
    )
    assert 0 not in spoken
    ros.until(
        lambda: 0 in spoken, "its activation", lambda: (forge(0), lead(ros, 0, 10.0, rings.get))
    )
    # Round 1: true messages, but only a forged list.
    ros.time += 1
    ros.until(lambda: 1 in statuses, "round 1")
    seen = statuses[1]
    ros.until(
        lambda: statuses[1] is not seen,
        "a while",
        lambda: (list_them(1, "robot_0"), lead(ros, 1, 10.0, rings.get)),
    )
    ros.time += 1
    ros.until(lambda: 1 in results, "the reports")
    assert dict(results[0].inputs) == dict.fromkeys(LEADERS, (10.0,))
    assert dict(results[0].dropped)["forged"] >= 6 and dict(results[1].dropped)["forged"]
    assert not results[1].active and results[1].after == results[0].after


@pytest.mark.parametrize("kind", ["Float64MultiArray", "Float64", "PoseStamped"])
def test_a_leader_follows_a_live_reference_from_a_best_effort_publisher(ros, kind):
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import Float64, Float64MultiArray

    from support.ros import BEST_EFFORT

    pose = PoseStamped()
    pose.pose.position.x = 4.5
    message = {
        "Float64MultiArray": Float64MultiArray(data=[4.5]),
        "Float64": Float64(data=4.5),
    }.get(kind, pose)
    ros.start(*plan(reference={"topic": "goal", "type": kind}).robot("robot_1"))
    states, statuses = ros.listen(State, "robot_1"), ros.listen(Status, "robot_1")
    enter(ros, 0, statuses)
    enter(ros, 1, statuses)
    assert not states

    def step():
        ros.publisher(type(message), "/goal", BEST_EFFORT).publish(message)
        ros.time += 0.1

    ros.until(lambda: states, "a state", step)
    assert {state.values for state in states.values()} == {(4.5,)}


def test_with_keys_a_reference_must_be_signed_fresh_and_newer(ros):
    ros.start(*plan(signed=True, reference={"topic": "/goal", "initial": 1}).robot("robot_1"))
    results, statuses = ros.listen(RoundResult, "robot_1"), ros.listen(Status, "robot_1")
    true, liar = keyring(OPERATOR), keyring("robot_0")
    enter(ros, 0, statuses)
    enter(ros, 50, statuses)

    def offer(*attempts):
        """Run rounds until one shows that these arrived, and return its result."""
        for round_ in count(max(statuses)):

            def send(round_=round_):
                for age, value, ring in attempts:
                    ros.send(Reference(OPERATOR, round_ - age, (value,)), ring, "/goal")

            ros.until(lambda t=round_: t in statuses, "the round", send)
            seen = statuses[round_]
            ros.until(lambda t=round_, s=seen: statuses[t] is not s, "a while", send)
            ros.time += 1
            ros.until(lambda t=round_: t in results and t + 1 in statuses, "its report")
            if results[round_].dropped:
                return results[round_]
        return None

    refused = offer((0, 666.0, None), (0, 666.0, liar), (40, 666.0, true))
    assert refused.after == (1.0,) and "forged" in dict(refused.dropped)
    assert offer((0, 7.0, true), (1, 666.0, true)).after == (7.0,)


def test_no_parameter_service_can_change_f_a_role_or_the_clock(ros):
    from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
    from rclpy.parameter import Parameter

    ros.start(*plan().robot("robot_4"))
    changes = {
        "max_adversaries": 0,
        "role": "leader",
        "robot": "robot_1",
        "keys": "/",
        "use_sim_time": False,
    }
    parameters = [
        Parameter(name, value=value).to_parameter_msg() for name, value in changes.items()
    ]
    node = "/robot_4/bpmsr_node"
    answer = ros.call(
        SetParameters, f"{node}/set_parameters", SetParameters.Request(parameters=parameters)
    )
    assert [result.successful for result in answer.results] == [False] * 5
    names = ["max_adversaries", "role"]
    values = ros.call(
        GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names)
    ).values
    assert (values[0].integer_value, values[1].string_value) == (1, "follower")
    described = ros.call(
        DescribeParameters, f"{node}/describe_parameters", DescribeParameters.Request(names=names)
    )
    assert all(each.read_only and each.description for each in described.descriptors)


def test_rounds_survive_a_pause_a_jump_and_a_reset_of_simulated_time(ros):
    awaiting = plan(start=-1.0)
    node = ros.start(*awaiting.robot("robot_1"))
    ros.start(awaiting.node("supervisor"))

    starts = ros.listen(Start)
    estimates, run = ros.listen(Estimate, "robot_1"), run_label("run", -1, 1.0)

    def others_are_ready():
        for name in (*awaiting.scenario.names[1:], OPERATOR):
            ros.send(Status(name, -1, run, "x", "", True, 0.0, 0.0))

    def reach(round_, serial):
        ros.until(lambda: serial in starts, "the start", others_are_ready)
        statuses = ros.listen(Status, "robot_1")
        ros.time = starts[serial].time + round_ + 0.5
        ros.until(lambda: round_ in statuses, "the round")
        seen = statuses[round_]
        ros.until(lambda: statuses[round_] is not seen, "a pause")
        assert round_ not in estimates
        ros.time += 1
        ros.until(lambda: round_ in estimates, "its end")

    ros.time = 30.0
    reach(0, 0)
    reach(500, 0)
    estimates.clear()
    ros.time = 0.5
    reach(0, 1)
    assert starts[1].time < 3
    assert node.end(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("parameters", "phrase"),
    [
        ({"robot": "nobody"}, "nobody is not in the fleet"),
        ({"max_adversaries": -2}, "out of range"),
        ({"role": "leader"}, "makes robot_4 a follower"),
        ({"start": "soon"}, "start: expected a number, not 'soon'; for example, `-p start:="),
        ({"keys": "/nowhere"}, "No such file"),
    ],
)
def test_a_bad_parameter_gets_one_message(ros, parameters, phrase):
    node = ros.start(plan().node("bpmsr_node", "robot_4", **parameters))
    assert node.process.wait(LIMIT) == 2
    assert phrase in node.log and len(node.log.splitlines()) == 1


def test_a_live_pose_gives_the_yaw_and_it_goes_on_across_pi(ros):
    from geometry_msgs.msg import PoseStamped

    reference = {"topic": "goal", "type": "PoseStamped", "dimension": 3}
    layout = {"shape": "line", "axes": ["x", "y", "yaw"]}
    ros.start(
        plan(reference=reference, formation=layout, initial=None).node("bpmsr_node", "robot_1")
    )
    states, ros.time = ros.listen(State, "robot_1"), START
    for yaw, sent in ((3.0, 3.0), (-3.0, math.tau - 3)):
        pose = PoseStamped()
        pose.pose.orientation.z, pose.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)

        def step(pose=pose):
            ros.publisher(PoseStamped, "/goal").publish(pose)
            ros.time += 0.1

        wanted = pytest.approx((0, 0, sent))
        ros.until(lambda w=wanted: states and states[max(states)].values == w, "the yaw", step)

"""Nodes that start while the fleet is under way, on real DDS."""

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import Activation, Estimate, State, Status
from support.commands import write_scenario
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

import json
import subprocess
from dataclasses import replace
from pathlib import Path

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import Estimate, Status
from bpmsr_ros.scenario.keys import generate_keys
from support.commands import BPMSR, LIMIT, call, robots, write_scenario
from support.fleets import small


def wall_clock_fleet(**keys):
    scenario = load_scenario(write_scenario(small(**keys)))
    generate_keys(Path("keys"), scenario.names)
    return Plan(scenario, keys=Path("keys"), start=0.0, endless=True, run="")


def test_the_doctor_names_who_is_missing_or_has_other_settings_a_bad_key_or_qos(ros):
    from nav_msgs.msg import Odometry

    from support.ros import BEST_EFFORT

    plan = wall_clock_fleet()
    generate_keys(Path("old"), plan.scenario.names)
    plans = {
        "robot_1": plan,
        "robot_2": replace(plan, overrides=["F=0"]),
        "robot_3": replace(plan, keys=Path("old")),
        "robot_4": plan,
    }
    for name, own in plans.items():
        ros.start(*own.robot(name, "heard"))
    statuses = [ros.listen(Status, name) for name in plans]
    ros.publisher(Odometry, "/robot_4/odom", BEST_EFFORT)
    ros.collect(Odometry, "/robot_4/odom")
    ros.raw("/robot_1/bpmsr/state", "", [], [])
    ros.until(lambda: all(statuses), "the fleet")

    def checkup():
        words = [
            "doctor",
            plan.scenario.path,
            "--keys",
            "keys/roster.yaml",
            "--seconds",
            4,
            "--json",
        ]
        found = call(*BPMSR, *words, env=ros.env).json
        return (
            len(found["missing"]) == 2
            and found["shortest_period"]
            and found["qos_mismatches"]
            and found
        )

    found = ros.until(checkup, "a whole checkup")
    assert found["missing"] == ["robot_5", "robot_0"] and not found["healthy"]
    assert list(found["other_settings"]) == ["robot_2"]
    assert found["bad_keys"] == {"robot_3": "has another roster"}
    assert found["shared_topics"] == ["/robot_1/bpmsr/state"]
    assert [
        "/robot_4/odom" in text and "est effort" in text for text in found["qos_mismatches"]
    ] == [True]
    json.dumps(found, allow_nan=False)


def test_a_fleet_with_no_central_node_follows_the_signed_reference_command(ros):
    plan = wall_clock_fleet(reference={"topic": "/goal", "initial": 0}, algorithm="certified")
    ros.start(*[spec for name in plan.scenario.names for spec in plan.robot(name, "heard")])
    estimates = ros.listen(Estimate, "robot_5")
    command = [*BPMSR, "reference", plan.scenario.path, "--keys", "keys"]
    with subprocess.Popen(
        command, env=ros.env, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as sender:
        try:
            for value in (-3.5, 8.0):
                print(f"nonsense\n{value}", file=sender.stdin, flush=True)
                ros.until(
                    lambda v=value: estimates and estimates[max(estimates)].values == (v,), value
                )
        finally:
            sender.terminate()
        assert sender.wait(LIMIT) == 0 and "'nonsense' is not a reference" in sender.stderr.read()
    assert min(estimates) > 8e9


def examine(ros, plan, *words):
    return call(*BPMSR, "doctor", plan.scenario.path, "--seconds", 4, *words, env=ros.env)


def test_a_dead_sender_and_a_follower_that_never_activates_are_named(ros):
    plan = wall_clock_fleet(reference={"topic": "/goal", "initial": 0}, adversaries={})
    ros.start(*[spec for name in plan.scenario.names for spec in plan.robot(name, "heard")])

    def finds(key, phrase, who):
        def done():
            found = examine(ros, plan, "--json").json
            return [name for name, text in found[key].items() if phrase in text] == who and found

        return ros.until(done, phrase)

    found = finds("no_reference", "never heard", robots(1, 2, 3))
    assert found["inactive"] == dict.fromkeys(robots(4, 5), "has never activated")
    result = examine(ros, plan, "--strict")
    assert result.status == 1 and "`bpmsr reference`" in result.out

    command = [*BPMSR, "reference", plan.scenario.path, "--keys", "keys", "--value", "3"]
    with subprocess.Popen(command, env=ros.env) as sender:
        try:
            ros.until(lambda: examine(ros, plan, "--strict").status == 0, "a healthy fleet")
        finally:
            sender.kill()
    assert not finds("no_reference", "is gone", robots(1, 2, 3))["healthy"]


def test_a_robot_without_a_pose_is_named(ros):
    from nav_msgs.msg import Odometry

    states = {"initial": None, "reference": {"steps": {0: [0, 0]}}}
    plan = wall_clock_fleet(formation={"shape": "line"}, **states)
    ros.start(*plan.robot("robot_4", "heard"), *plan.robot("robot_5", "heard"))
    command = [*BPMSR, "doctor", plan.scenario.path, "--seconds", "4", "--json"]

    def without_pose():
        with subprocess.Popen(command, env=ros.env, stdout=subprocess.PIPE) as doctor:
            send = ros.publisher(Odometry, "/robot_4/odom").publish
            ros.until(lambda: doctor.poll() is not None, "the doctor", lambda: send(Odometry()))
            found = json.load(doctor.stdout)
        return len(found["missing"]) == 4 and found["no_pose"]

    ros.until(lambda: without_pose() == {"robot_5": "no pose comes"}, "one robot to be named")

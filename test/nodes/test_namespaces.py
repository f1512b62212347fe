"""Two fleets in one domain, as a launch file with PushRosNamespace starts them."""

import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from bpmsr_ros import analyze, load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import Estimate, Status
from bpmsr_ros.recordings.bags.reader import open_bag
from bpmsr_ros.scenario.keys import generate_keys
from support.commands import BPMSR, call, robots, write_scenario
from support.fleets import small


def test_each_fleet_follows_its_own_reference_and_has_its_own_doctor_and_bag(ros):
    path = write_scenario(small(period=0.5, adversaries={}, reference={"topic": "/goal"}))
    scenario, senders = load_scenario(path), []
    generate_keys(Path("keys"), scenario.names)
    plan = Plan(scenario, keys=Path("keys"), start=0.0, endless=True, run="")
    specs = [spec for name in scenario.names for spec in plan.robot(name, "heard")]
    goals = {"/a": 3.0, "/site/b": -8.0}
    try:
        for space, goal in goals.items():
            pushed = ("--ros-args", "-r", f"__ns:={space}")
            ros.start(*specs, words=pushed)
            recorder = ros.start(plan.node("supervisor", bag="bag" * (space != "/a")), words=pushed)
            words = ["reference", path, "--keys", "keys", "--namespace", space, f"--value={goal}"]
            senders.append(subprocess.Popen([*BPMSR, *words], env=ros.env))
        for space, goal in goals.items():
            seen = ros.listen(Estimate, f"{space[1:]}/robot_5")
            ros.until(lambda: seen and seen[max(seen)].values == pytest.approx((goal,)), space)  # noqa: B023
        doctor = [*BPMSR, "doctor", path, "--keys", "keys", "--seconds", 3, "--strict"]
        ros.until(
            lambda: call(*doctor, "--namespace", "site/b/", env=ros.env).status == 0, "health"
        )
        ros.until(lambda: "under /a, /site/b" in call(*doctor, env=ros.env).out, "the hint")
    finally:
        for sender in senders:
            sender.terminate()
            sender.wait()
    assert recorder.end() == 0 and analyze("bag")["converged"] == robots(4, 5)
    with open_bag("bag") as bag:
        assert "/site/b/goal" in bag.topics and all(t.startswith("/site/b/") for t in bag.topics)


def test_a_nodes_parameters_load_back_from_a_file(ros):
    """As ``ros2 param dump`` writes them."""
    from rcl_interfaces.srv import GetParameters, ListParameters
    from rclpy.parameter import parameter_value_to_python

    def dump():
        node = "/robot_4/bpmsr_node"
        names = ros.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
        request = GetParameters.Request(names=names.result.names)
        values = ros.call(GetParameters, f"{node}/get_parameters", request).values
        return dict(zip(request.names, map(parameter_value_to_python, values), strict=True))

    plan = Plan(load_scenario(write_scenario(small())), start=0.0, endless=True)
    spec = plan.node("bpmsr_node", "robot_4")
    node = ros.start(spec)
    first = dump()
    node.end()
    Path("dump.yaml").write_text(yaml.dump({"/robot_4/bpmsr_node": {"ros__parameters": first}}))
    ros.start(replace(spec, parameters={}), words=("--ros-args", "--params-file", "dump.yaml"))
    statuses = ros.listen(Status, "robot_4")
    ros.until(lambda: statuses, "it to run")
    assert dump() == first

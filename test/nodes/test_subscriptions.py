"""What robots subscribe to, as DDS sees it, and the load that the doctor makes of that."""

import signal
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol.messages import RoundResult, State
from bpmsr_ros.scenario.keys import generate_keys
from support.commands import BPMSR, call, robots, write_scenario
from support.fleets import small


def plan_for(**keys):
    fleet = small(adversaries={}, initial={"uniform": [0, 0]}, period=0.25) | keys
    scenario = load_scenario(write_scenario(fleet))
    generate_keys(Path("keys"), scenario.names)
    return Plan(scenario, keys=Path("keys"), start=0.0, endless=True, run="")


def heard_by(ros, name):
    """Return the robot and the last word of each robot's topic that this one subscribes to."""
    if ("bpmsr_node", f"/{name}") not in ros.node.get_node_names_and_namespaces():
        return set()
    topics = ros.node.get_subscriber_names_and_types_by_node("bpmsr_node", f"/{name}")
    return {tuple(topic.split("/")[1::2]) for topic, _ in topics if topic.count("/") == 3}


@pytest.mark.parametrize(("algorithm", "word"), [("certified", "state"), ("relayed", "relay")])
def test_a_robot_subscribes_to_no_topic_that_its_algorithm_ignores(ros, algorithm, word):
    plan = plan_for(algorithm=algorithm)
    ros.start(*[spec for name in robots(1, 2, 3, 4) for spec in plan.robot(name, "heard")])
    ros.start(*plan.robot("robot_5", "heard"))
    reports = ros.listen(RoundResult, "robot_5")
    ros.until(lambda: any(report.after == (10,) for report in reports.values()), "the reference")
    expected = {(name, word) for name in robots(1, 2, 3, 4)}
    ros.until(lambda: heard_by(ros, "robot_5") == expected, "its subscriptions")


def test_a_follower_keeps_to_its_bound_and_looks_further_when_its_leaders_fall_silent(ros):
    plan = plan_for(
        leaders="1..4",
        followers="5..7",
        topology={"heard": True, "max_neighbors": 3},
        algorithm="certified",
    )
    leaders = {name: ros.start(*plan.robot(name, "heard")) for name in robots(1, 2, 3, 4)}
    ros.start(*[spec for name in robots(5, 6, 7) for spec in plan.robot(name, "heard")])
    reports = ros.listen(RoundResult, "robot_7")

    def settled(without=()):
        last = reports[max(reports)] if reports else None
        heard = last and {name for name, _ in heard_by(ros, "robot_7")}
        return last and last.active and heard == {*last.chosen} and not heard & {*without} and heard

    first = ros.until(settled, "its choice")

    # Each round, three followers get three states each. Nothing else has a subscriber.
    words = ["doctor", plan.scenario.path, "--keys", "keys", "--seconds", 4, "--json"]

    def load():
        found = call(*BPMSR, *words, env=ros.env).json
        # The test's own client takes one report a round.
        return found["packets_per_second"] == pytest.approx(4 * (9 + 1), rel=0.15) and found

    found = ros.until(load, "the doctor's count")
    assert 250 < found["bytes_per_second"] / found["packets_per_second"] < 450

    gone = sorted(first & leaders.keys())[:2]
    for name in gone:
        leaders[name].end(signal.SIGKILL)
    ros.until(lambda: settled(gone), "another choice")
    assert max(len(report.chosen) for report in reports.values()) == 3
    assert max(len(report.inputs) for report in reports.values()) <= 3


def test_robots_of_one_process_share_a_subscription_and_each_judges_what_comes(ros):
    plan = plan_for(followers="4..6", topology={"heard": True})
    ros.start(*[spec for name in plan.scenario.names for spec in plan.robot(name, "heard")])
    reports = [ros.listen(RoundResult, name) for name in robots(4, 5, 6)]

    def all_report(test):
        return lambda: all(any(map(test, each.values())) for each in reports)

    ros.until(all_report(lambda report: "robot_1" in report.heard), "the leader's state")
    assert ros.node.count_subscribers("/robot_1/bpmsr/state") == 1
    ros.until(
        all_report(lambda report: "forged" in dict(report.dropped)),
        "each to refuse a forgery",
        lambda: ros.send(State("robot_1", max(reports[0]) + 1, (999.0,))),
    )
    assert not any(v == (999.0,) for each in reports for r in each.values() for _, v in r.inputs)

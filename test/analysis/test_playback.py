"""Live nodes on a bag get the recorded graphs. test/launching has it under ``ros2 launch``."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bpmsr_ros as bp
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.analysis.playback import plan_playback, recorded_source
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.launching.processes import run_processes
from bpmsr_ros.nodes.runtime.environment import own_domain
from bpmsr_ros.recordings.sources import open_source
from support.commands import ROOT
from support.fleets import links_of, play, record, recorded_links, small

MOVING = ROOT / "test/fixtures/v1/moving/bag"
RANGES = "/uwb/tof/n_{a}/n_{b}/distance"
WANDERING = {"positions": {"random": {"side": 8, "speed": 3}}, "radius": 5, "loss": 0.2}


def planned(bag, given=None, **changes):
    """Return the plan of a replay, and the graphs that its manager gives."""
    plan = Plan.replaying(plan_playback(bag, given, changes), Path.cwd())
    scenario = plan.scenario
    source = recorded_source(plan.bag, scenario) if plan.bag else open_source(scenario)
    lossy = (scenario.topology.loss, scenario.seed)
    return plan, [links_of(source.graph(t).with_loss(*lossy, t)) for t in range(scenario.rounds)]


def recorded(document, first_round=0, measured=True):
    scenario = bp.load_scenario(document)
    log, source = play(scenario).log, open_source(scenario)
    if measured and hasattr(source, "snapshot"):
        names, rounds = scenario.names, range(scenario.rounds)
        log += [("fleet-operator", source.snapshot(t).message(t, names)) for t in rounds]
    log = [(who, replace(message, round=message.round + first_round)) for who, message in log]
    return record(Path("bag"), scenario, log)


@pytest.mark.parametrize("first_round", [0, 9 * 10**9])
@pytest.mark.parametrize(
    ("topology", "measured"),
    [
        (WANDERING, True),
        (WANDERING | {"loss": 0}, True),
        (WANDERING, False),
        ({"graphs": [[[1, 4], [2, 4]], [[3, 4]], [[0, 5]]]}, False),
        ({"heard": True, "loss": 0.3}, False),
    ],
)
def test_with_no_changes_every_round_has_its_recorded_graph(topology, measured, first_round):
    bag = recorded(small(topology=topology), first_round, measured)
    _, graphs = planned(bag)
    assert graphs == recorded_links(bag) and len(graphs) == 20 and graphs[0] != graphs[-1]


def test_robots_that_counted_whom_they_heard_are_not_replayed_on_the_scenarios_graphs(bpmsr):
    ran, said = (
        bp.load_scenario(small(topology=t)) for t in ({"heard": True}, {"graphs": [[[1, 4]]]})
    )
    bag = record(Path("bag"), said, [each for each in play(ran).log if each[0] != "fleet-operator"])
    assert planned(bag)[1] == recorded_links(bag) and len(recorded_links(bag)[0]) > 6
    assert bpmsr("replay", bag, "--json").json["converged"] == ["robot_4", "robot_5"]


def test_a_signed_run_is_replayed_with_keys():
    assert planned(MOVING)[0].keys is None
    plan, _ = planned(ROOT / "test/fixtures/v1/signed")
    assert sorted(path.stem for path in plan.keys.glob("robot*.key")) == sorted(plan.scenario.names)


def test_a_formation_is_replayed_from_its_estimates_at_the_start_whatever_the_bags_times():
    plan, graphs = planned(MOVING)
    was = analyze(MOVING).history.scenario
    assert graphs == recorded_links(MOVING) and plan.scenario.formation is None
    np.testing.assert_array_equal(
        plan.scenario.initial[was.is_normal_follower], was.initial[was.is_normal_follower]
    )
    assert planned(MOVING, radius=1.6)[1][0] < graphs[0]


def test_someone_elses_bag_is_read_as_the_simulator_reads_it_to_its_last_round(shared):
    given = bp.load_scenario(shared / "cases/uwb8.yaml")
    plan, graphs = planned(shared / "data/uwb8/bag", given, **{"topology.topics": RANGES})
    source = open_source(given)
    assert plan.scenario.rounds == given.rounds
    assert graphs == [links_of(source.graph(t)) for t in range(given.rounds)]
    with pytest.raises(bp.InputError, match="give scenario:=FILE"):
        plan_playback(shared / "data/uwb8/bag", None, {})


def test_real_nodes_skip_no_round_however_fast_the_replay():
    pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")
    bag = recorded(small(topology=WANDERING, rounds=40))
    plan, _ = planned(bag)
    with own_domain() as domain:
        supervisor = plan.node("supervisor", bag=str(Path("again").absolute()), patience=120.0)
        env = os.environ | {"ROS_DOMAIN_ID": str(domain)}
        assert run_processes([supervisor], plan.fleet(2, False, speed=1000.0), env)
    assert recorded_links(Path("again")) == recorded_links(bag)
    assert bp.analyze("again")["skipped_rounds"] == 0

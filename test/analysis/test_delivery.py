import random
from dataclasses import replace
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Activation,
    Estimate,
    Eviction,
    Neighbors,
    RoundResult,
    State,
)
from bpmsr_ros.report.text import run_warnings
from bpmsr_ros.scenario.keys import generate_keys
from bpmsr_ros.scenario.model import Scenario
from support.fleets import VARIANTS, play, random_scenario, record, small

CHAIN = {
    "max_adversaries": 1,
    "rounds": 10,
    "leaders": "1..3",
    "followers": "4..43",
    "initial": {"uniform": [0, 0]},
    "reference": {"steps": {0: 0}},
    "topology": {"graphs": [[[a, b] for b in range(4, 44) for a in range(b - 3, b)]]},
}


def analysed(scenario, log):
    return analyze(record(Path("bag"), scenario, log))


def cut_short(log, reaches, rounds):
    """Return the log of a chain whose news got no further than one robot in these rounds."""

    def is_beyond(name):
        return int(name.removeprefix("robot_")) > reaches

    for origin, message in log:
        if type(message) is Neighbors or message.round not in rounds or not is_beyond(origin):
            yield origin, message
        elif type(message) is RoundResult:
            inputs = tuple(each for each in message.inputs if not is_beyond(each[0]))[:2]
            heard = {"inputs": inputs, "votes": tuple(name for name, _ in inputs)}
            yield origin, replace(message, active=False, **heard)
        elif type(message) is Estimate:
            yield origin, replace(message, active=False)
        else:
            assert type(message) in (Activation, State)


def test_what_a_late_robot_never_sent_counts_against_the_run():
    scenario = load_scenario(CHAIN)
    analysis = analysed(scenario, list(cut_short(play(scenario).log, 13, range(2, 10))))
    summary = analysis.run_summary()
    assert analysis.delivery.messages_on_time > 0.96
    assert summary["missed_activations"] == 8 * 30
    assert summary["on_time"] == summary["activations_on_time"] == pytest.approx(0.4)
    assert "only 40.0% of the 400 activations" in run_warnings(analysis)[0]


@pytest.mark.parametrize("round_", [0, 4])
def test_so_does_a_list_that_a_late_manager_never_sent(round_):
    scenario = load_scenario(CHAIN)
    log = cut_short(play(scenario).log, 3, [round_])
    log = [(origin, m) for origin, m in log if not (type(m) is Neighbors and m.round == round_)]
    assert analysed(scenario, log).run_summary()["on_time"] == pytest.approx(0.9)


def test_without_lists_it_does_not_claim_to_know():
    scenario = load_scenario(CHAIN)
    log = [(origin, m) for origin, m in play(scenario).log if type(m) is not Neighbors]
    assert analysed(scenario, log).run_summary()["on_time"] is None


@pytest.mark.parametrize("attack", ["random", "silent"])
@pytest.mark.parametrize(("algorithm", "window"), VARIANTS)
def test_a_follower_that_its_graph_leaves_out_is_not_late(algorithm, window, attack):
    scenario = random_scenario(5, attack, loss=0.4, algorithm=algorithm, window=window)
    analysis = analysed(scenario, play(scenario, random.Random(0)).log)
    assert analysis.delivery.on_time == 1 and not run_warnings(analysis)
    assert analysis.delivery.allowed or (algorithm, window > 1) == ("relayed", True)


def sparse(**keys):
    """One follower hears all three leaders, and the other only two."""
    links = [[1, 4], [2, 4], [3, 4], [1, 5], [2, 5]]
    return load_scenario(small(adversaries={}, rounds=6, topology={"graphs": [links]}) | keys)


def test_nor_is_a_late_joiner_that_hears_too_few_to_get_a_state():
    scenario = sparse(algorithm="w-msr", topology={"graphs": [[[1, 4], [1, 5]]]})
    delivery = analysed(scenario, play(scenario, restarts=[(2, "robot_5")]).log).delivery
    assert (delivery.allowed, delivery.on_time) == (6 + 2, 1)


@pytest.mark.parametrize("algorithm", ["certified", "relayed"])
def test_nor_is_one_whose_leaders_heard_a_live_reference_at_different_times(algorithm, monkeypatch):
    def robot(scenario, name, honest=Scenario.honest_robot, **options):
        turn = 1 if name == "robot_1" else 3
        return honest(scenario, name, live=lambda round_: (float(round_ >= turn),), **options)

    monkeypatch.setattr(Scenario, "honest_robot", robot)
    scenario = sparse(algorithm=algorithm, reference={"topic": "/goal"})
    delivery = analysed(scenario, play(scenario).log).delivery
    assert (delivery.allowed, delivery.on_time) == (6 + 4, 1)


def test_nor_is_one_whose_neighbour_is_readmitted_after_it_has_spoken():
    scenario, log = sparse(), [(OPERATOR, Eviction(OPERATOR, 1, "robot_3", True))]
    for origin, message in play(scenario).log:
        if origin == "robot_4" and message.round <= 2:
            if type(message) in (Activation, State):
                continue
            message = replace(message, active=False)
            if type(message) is RoundResult:
                heard = {"inputs": message.inputs[:2], "votes": message.votes[:2]}
                message = replace(message, after=message.before, **heard)
        log.append((origin, message))
        if (origin, type(message), message.round) == ("robot_3", State, 2):
            log.append((OPERATOR, Eviction(OPERATOR, 2, "robot_3", False)))
    generate_keys(keys := Path("keys"), scenario.names)
    delivery = analyze(record(Path("bag"), scenario, log, keys)).delivery
    assert (delivery.allowed, delivery.on_time) == (3, 1)

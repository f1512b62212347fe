import random
from dataclasses import replace
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.protocol.messages import Activation, Estimate, Neighbors, RoundResult, State
from bpmsr_ros.report.text import run_warnings
from support.fleets import VARIANTS, play, random_scenario, record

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


def test_so_does_a_list_that_a_late_manager_never_sent():
    scenario = load_scenario(CHAIN)
    log = cut_short(play(scenario).log, 3, [4])
    log = [(origin, m) for origin, m in log if not (type(m) is Neighbors and m.round == 4)]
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

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.protocol.messages import RoundResult, State
from bpmsr_ros.recordings.bags.reader import open_bag
from bpmsr_ros.scenario.keys import generate_keys
from support.commands import robots, write_scenario
from support.fleets import VARIANTS, play, random_scenario, record, small


def keys_for(scenario, name="bag"):
    if not (keys := Path(f"{name}-keys")).exists():
        generate_keys(keys, scenario.names)
    return keys


def audited(scenario, log, signed=False, name="bag", **options):
    keys = keys_for(scenario, name) if signed else None
    return analyze(record(Path(name), scenario, log, keys, **options), keys=keys)


def kinds(analysis):
    return {(finding.robot, finding.kind) for finding in analysis.audit.findings}


@pytest.mark.parametrize("attack", ATTACKS.built_in)
@pytest.mark.parametrize(("algorithm", "window"), VARIANTS)
def test_no_normal_robot_is_accused_under_loss_with_a_fifth_of_the_bag_deleted(
    attack, algorithm, window
):
    # Each algorithm and each attack meets all three kinds of fleet.
    turn = VARIANTS.index((algorithm, window)) + list(ATTACKS.built_in).index(attack)
    seed = turn % 3
    scenario = random_scenario(
        seed, attack, seed > 0, 0.2, algorithm=algorithm, window=window, rounds=9
    )
    signed, keys = seed == 2, keys_for(scenario)
    log = play(scenario, random.Random(turn), drop=0.1, signed=signed, keys=keys).log
    analysis = audited(scenario, log, signed, delete=0.2, seed=turn)
    assert set(analysis.audit.accused) <= set(scenario.adversaries), analysis.audit.findings[0]
    assert sum(analysis.audit.verified.values()) > 0


@pytest.mark.parametrize(("algorithm", "window"), VARIANTS)
def test_a_whole_bag_gives_the_run_back_and_verifies_every_round(algorithm, window):
    scenario = random_scenario(4, "random", loss=0.2, algorithm=algorithm, window=window)
    run = play(scenario, random.Random(0), drop=0.1)
    analysis = audited(scenario, run.log)
    np.testing.assert_array_equal(analysis.history.outcome.states, run.states)
    np.testing.assert_array_equal(analysis.history.outcome.active, run.active)
    assert {analysis.audit.verified[n] for n in scenario.named(~scenario.is_adversary)} == {12}
    assert 0.8 < analysis.delivery.messages_on_time < (1 if algorithm == "relayed" else 0.97)


@pytest.mark.parametrize(
    ("attack", "caught"),
    [
        ("sine", "equivocation"),
        ("random", "equivocation"),
        ("stealthy", "equivocation"),
        ("constant", "wrong_state"),
        ("flood", "wrong_state"),
        ("stale", "wrong_state"),
        ("impersonate", None),
        ("malformed", "malformed"),
        ("silent", None),
    ],
)
def test_what_the_audit_catches_of_a_well_connected_liar(attack, caught):
    scenario = load_scenario(small(reference={"steps": {0: 10, 5: -70}}), {"attack": attack})
    analysis = audited(scenario, play(scenario).log)
    assert analysis.audit.accused == (["robot_0"] if caught else [])
    assert caught is None or ("robot_0", caught) in kinds(analysis)
    assert analysis.audit.impersonated == robots(1, 2, 3) * (attack == "impersonate")


def test_findings_cite_messages_that_are_in_the_bag():
    scenario = load_scenario("paper_comparison", {"rounds": 6})
    analysis = audited(scenario, play(scenario).log)
    assert kinds(analysis) == {("robot_0", "equivocation"), ("robot_0", "unsupported")}
    with open_bag("bag") as bag:
        rounds = {
            (topic, t): getattr(msg, "position", [0])[0]
            for topic, t, msg in bag.messages(bag.topics)
        }
    for finding in analysis.audit.findings:
        assert [rounds[cited] for cited in finding.messages] == [finding.round] * 2


def test_the_audit_rests_on_the_traffic_and_not_on_the_list_of_adversaries(bpmsr):
    scenario = load_scenario(small())
    record(Path("bag"), scenario, play(scenario).log, describe=False)
    bpmsr("analyze", "bag").refused("--scenario")
    for adversaries in ({}, {4: {"attack": "sine"}}):
        told = write_scenario(small(adversaries=adversaries))
        assert bpmsr("analyze", "bag", "--scenario", told, "--json").json["accused"] == ["robot_0"]


def test_wrong_settings_accuse_no_normal_robot(bpmsr):
    scenario = load_scenario(small())
    record(Path("bag"), scenario, play(scenario).log)
    wrong = write_scenario(small(max_adversaries=2, reference={"steps": {0: 3}}))
    result = bpmsr("analyze", "bag", "--scenario", wrong, "--json")
    assert result.json["accused"] == ["robot_0"] and "other settings" in result.err


def invented(result):
    inputs = tuple((sender, (7.0,)) for sender, _ in result.inputs)
    return replace(result, inputs=inputs, after=(7.0,), before=(7.0,))


@pytest.mark.parametrize(
    ("liar", "kind", "edit", "caught"),
    [
        ("robot_4", RoundResult, lambda r: replace(r, after=(r.after[0] + 1e-9,)), "wrong_state"),
        ("robot_4", RoundResult, lambda r: replace(r, votes=r.votes[:2]), "unsupported"),
        ("robot_4", RoundResult, lambda r: replace(r, active=False), "unsupported"),
        ("robot_4", RoundResult, lambda r: replace(r, after=(np.nan,)), "malformed"),
        ("robot_4", RoundResult, invented, "false_report"),
        ("robot_4", State, lambda s: replace(s, values=(0.5,)), "wrong_state"),
        ("robot_2", State, lambda s: replace(s, values=(0.5,)), "wrong_state"),
    ],
)
def test_a_robot_that_reports_is_held_to_its_own_state_machine(liar, kind, edit, caught):
    scenario = load_scenario(small(adversaries={}))
    log = [
        (origin, edit(m) if isinstance(m, kind) and (origin, m.round) == (liar, 3) else m)
        for origin, m in play(scenario).log
    ]
    analysis = audited(scenario, log, signed=True)
    assert analysis.audit.accused == [liar]
    assert (caught, 3) in {(finding.kind, finding.round) for finding in analysis.audit.findings}


def test_a_robot_that_restarts_or_whose_clock_jumps_is_no_liar():
    first, second = (
        load_scenario(small(adversaries={}), {"initial.values.4": x}) for x in (-40, 70)
    )
    again = [(o, replace(m, life=8) if hasattr(m, "life") else m) for o, m in play(second).log]
    far = [(o, replace(m, round=m.round + 18_000)) for o, m in again if o == "robot_4"]
    analysis = audited(first, play(first).log + again + far, signed=True)
    assert analysis.audit.accused == [] and analysis.history.rounds == range(20)
    assert "clock that jumped" in analysis.notices[0]


def test_the_roster_alone_proves_who_forged(bpmsr):
    scenario = load_scenario("impersonate", {"rounds": 8})
    audited(scenario, play(scenario, signed=True).log, signed=True)
    for key in Path("bag-keys").glob("*.key"):
        key.unlink()
    found = bpmsr("analyze", "bag", "--keys", "bag-keys", "--json").json
    assert (found["accused"], found["impersonated"]) == (["robot_8"], robots(1, 2, 3, 4))
    assert "forgery" in {finding["kind"] for finding in found["findings"]}
    assert "holder of that robot's key" in found["caveat"]
    assert "anyone could have used" in bpmsr("analyze", "bag").out
    generate_keys(Path("other"), scenario.names)
    bpmsr("analyze", "bag", "--keys", "other").refused("signed by this roster")

"""``relayed``: whom it reaches, that it keeps the rest safe, and what that costs."""

import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from bpmsr_ros import check, load_scenario, simulate
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.protocol.messages import Relay, RoundResult, State
from bpmsr_ros.scenario.driving import kept_links
from bpmsr_ros.scenario.keys import generate_keys
from support.commands import robots, write_scenario
from support.field import Field, field_scenario, joint_state
from support.fleets import notaries_of, play, record, small


def mostly_lying(seed, attack):
    """Sparse graphs in which up to F leaders and most followers lie. The reference steps once."""
    rng = random.Random(seed)
    most = rng.choice([0, 1, 1, 2])
    leaders = list(range(1, 2 * most + 2 + rng.randint(0, 1)))
    followers = list(range(10, 24))
    liars = rng.sample(leaders[1:], rng.randint(0, most)) + rng.sample(followers, 8)
    everyone, density = leaders + followers, rng.uniform(0.05, 0.3)
    pairs = [[a, b] for a in everyone for b in everyone if a != b]
    graphs = [[p for p in pairs if rng.random() < density] for _ in range(rng.randint(1, 3))]
    lies = {"attack": attack, "value": [70, -70], "lag": 50, "count": 6}
    return load_scenario(
        {
            "algorithm": "relayed",
            "window": rng.choice([1, 1, 2, 4]),
            "max_adversaries": most,
            "rounds": 16,
            "seed": seed,
            "tolerance": 0,
            "leaders": leaders,
            "followers": followers,
            "initial": {"uniform": [20, 30]},
            "reference": {"steps": {0: [1, 2], 4: [-3, 5]}},
            "adversaries": dict.fromkeys(liars, lies),
            "topology": {"graphs": graphs},
        }
    )


def with_paths(scenario):
    """Return the followers that F+1 normal leaders reach at once, by paths through time."""
    graphs, window = scenario.topology.graphs, scenario.settings.algorithm.window
    normal, found = np.flatnonzero(~scenario.is_adversary).tolist(), set()
    for first in range(len(graphs)):
        time = nx.DiGraph()
        for t in range(window):
            graph = graphs[(first + t) % len(graphs)]
            links = zip(graph.senders.tolist(), graph.receivers.tolist(), strict=True)
            time.add_edges_from(((a, t), (b, t)) for a, b in links if a in normal and b in normal)
            time.add_edges_from(((robot, t - 1), (robot, t)) for robot in normal)
        leaders = np.flatnonzero(scenario.is_normal_leader).tolist()
        ends = Counter(end for leader in leaders for end in nx.descendants(time, (leader, -1)))
        most = scenario.settings.max_adversaries
        found |= {robot for (robot, t), n in ends.items() if t == window - 1 and n > most}
    return [n for n in scenario.named(scenario.is_normal_follower) if scenario.places[n] in found]


@pytest.mark.parametrize("attack", ATTACKS.built_in)
def test_exactly_the_followers_with_paths_converge_and_the_rest_hold_still(attack):
    seen = Counter()
    first = 12 * list(ATTACKS.built_in).index(attack)
    for seed in range(first, first + 12):
        scenario = mostly_lying(seed, attack)
        outcome, reached = simulate(scenario), with_paths(scenario)
        found = check(scenario, remedy=False)
        assert outcome.converged == reached == found["guaranteed"], seed
        assert found["assumptions_hold"] and not outcome.escaped
        for name in outcome.not_converged if attack != "stale" else ():
            assert (outcome.states[:, scenario.places[name]] == scenario.initial_state(name)).all()
        seen.update(reached=len(reached), others=len(outcome.not_converged))
        if seed % 6 == 0:
            machines = play(scenario)
            np.testing.assert_array_equal(machines.states, outcome.states)
            np.testing.assert_array_equal(machines.active, outcome.active)
    assert min(seen.values()) > 8


def one_follower(window=5, **keys):
    keys = {"leaders": [1, 2, 3], "algorithm": "relayed", "window": window} | keys
    scenario = load_scenario(small(**keys))
    notaries = notaries_of(scenario)

    def word(leader, round_, value):
        return notaries[f"robot_{leader}"].sign(State(f"robot_{leader}", round_, (value,)))

    return scenario, notaries, word


@pytest.mark.parametrize("seed", range(10))
def test_no_replay_and_no_lying_leader_brings_back_an_older_reference(seed):
    """The reference only rises. Liars choose what arrives, and the third leader signs anything."""
    scenario, notaries, word = one_follower(window=8, initial={"uniform": [0, 0]})
    robot = scenario.honest_robot("robot_4", hears_all=True, notary=notaries["robot_4"])
    rng, states = random.Random(seed), [0.0]
    for round_ in range(150):
        robot.begin(round_)
        for leader in rng.sample([1, 2, 3], rng.randint(0, 3)):
            then = max(round_ - rng.randint(0, 10), 0)
            lie = (then + rng.randint(-12, 12)) // 4 + rng.choice([0, 0, 0.5])
            said = word(leader, then, float(lie if leader == 3 else then // 4))
            robot.receive(Relay("robot_0", round_, (said,)))
        states += robot.end().after
        assert states[-2] <= states[-1] <= round_ // 4
    assert len(set(states)) > 12


def test_a_reference_that_has_come_back_is_not_left_for_the_one_between():
    scenario, notaries, word = one_follower(window=20, leaders=[1, 2, 3, 6])
    robot = scenario.honest_robot("robot_4", hears_all=True, notary=notaries["robot_4"])
    brought = {2: [(1, 2, 1.0), (2, 2, 1.0)], 15: [(1, 15, 1.0), (6, 15, 1.0)]}
    brought[16] = [(3, 7, 9.0), (6, 16, 9.0)]
    for round_ in range(2, 18):
        robot.begin(round_)
        robot.receive(Relay("robot_0", round_, tuple(word(*w) for w in brought.get(round_, ()))))
        assert robot.end().after == (1.0,)


def test_a_word_is_checked_and_passed_on_once_however_many_neighbours_bring_it():
    scenario, notaries, word = one_follower(followers="4..60", initial={"uniform": [0, 0]})
    checked = []

    class Counting(wire.Notary):
        def verify(self, word):
            checked.append(word)
            return notaries["robot_4"].verify(word)

    robot = scenario.honest_robot("robot_4", hears_all=True, notary=Counting(None))
    for round_ in range(6):
        sent, words = robot.begin(round_), tuple(word(n, round_, 10.0) for n in (1, 2, 3))
        older = tuple(word(n, max(round_ - 1, 0), 10.0) for n in (1, 2, 3))
        for name in scenario.names[4:]:
            sent += robot.receive(Relay(name, round_, words))
            sent += robot.receive(Relay(name, round_, older * 50))
        assert robot.end().after == (10.0,) and len(robot.words) == 3
        assert len(checked) == 3 * (round_ + 1) and sum(len(relay.words) for relay in sent) <= 6


def test_an_altered_word_is_dropped_and_never_displaces_the_true_one():
    scenario, notaries, word = one_follower()
    robot = scenario.honest_robot("robot_4", hears_all=True, notary=notaries["robot_4"])
    true = [word(n, 7, 10.0) for n in (1, 2)]
    robot.begin(6)
    for edit in ({"values": (666.0,)}, {"life": 1}, {"sender": "robot_3"}, {"signature": "?"}):
        for each in true:
            assert robot.receive(Relay("robot_0", 7, (replace(each, **edit),))) == []
    assert robot.receive(Relay("robot_5", 7, (*true, word(5, 7, 1.0)))) == []
    assert dict(robot.end().dropped) == {"forged": 8, "unknown": 1}
    (relay,) = robot.begin(7)
    assert robot.end().after == (10.0,)
    assert wire.unpack(Relay, joint_state(wire.pack(relay))) == Relay("robot_4", 7, tuple(true))


def test_a_leader_without_a_reference_signs_only_what_others_send_now():
    scenario, notaries, word = one_follower(reference={"topic": "/goal"})
    robot = scenario.honest_robot("robot_1", 0, True, lambda _: None, None, notaries["robot_1"])
    said = []
    for round_, rounds in ((10, (9, 10)), (11, (11, 11)), (12, ())):
        said.append([m.values for m in robot.begin(round_) if isinstance(m, State)])
        words = tuple(word(n, t, 4.0) for n, t in zip((2, 3), rounds, strict=False))
        robot.receive(Relay("robot_5", round_, words))
        robot.end()
    assert said == [[], [], [(4.0,)]]


def test_a_window_carries_words_over_graphs_that_are_never_connected(bpmsr):
    graphs = [[[1, 2]], [[2, 4]], [[4, 5]]]
    path = write_scenario(small(algorithm="relayed", topology={"graphs": graphs}))
    for window, reached in ((1, []), (2, robots(4)), (3, robots(4, 5))):
        assert bpmsr("simulate", path, "--window", window, "--json").json["converged"] == reached
        assert bpmsr("check", path, "--window", window, "--json").json["guaranteed"] == reached
    assert "at most 1 normal leaders' words" in bpmsr("check", path).out


def test_a_word_from_before_the_last_change_guarantees_no_one():
    Path("c.csv").write_text("start,end,a,b\n0,1,1,4\n0,1,2,4\n0,9,1,5\n0,9,2,5\n")
    changes = {"reference": {"steps": {0: 1, 8: 2}}, "topology": {"contacts": "c.csv"}}
    scenario = small(algorithm="relayed", window=30, tolerance=0, **changes)
    assert check(scenario)["guaranteed"] == simulate(scenario).converged == robots(5)


def test_more_than_f_compromised_leaders_void_the_guarantee(bpmsr):
    liars = {n: {"attack": "constant", "value": 666} for n in (2, 3)}
    path = write_scenario(small(algorithm="relayed", adversaries=liars))
    assert not bpmsr("check", path, "--json").json["assumptions_hold"]
    result = bpmsr("simulate", path, "--json")
    assert result.json["left_safe_range"] == robots(4, 5) and "2 leaders are" in result.err
    bpmsr("run", path).refused("needs keys", "bpmsr keygen")


def test_the_audit_convicts_an_equivocating_leader_and_forging_followers_though_they_are_most():
    liars = {3: {"attack": "random"}, "6..12": {"attack": "constant", "value": 7}}
    live = {"reference": {"topic": "/goal", "initial": 10}, "initial": {"uniform": [0, 0]}}
    scenario = load_scenario(
        small(algorithm="relayed", followers="4..12", adversaries=liars, **live)
    )
    generate_keys(keys := Path("keys"), scenario.names)
    found = analyze(record(Path("bag"), scenario, play(scenario, keys=keys).log, keys), keys=keys)
    kinds = {finding.robot: finding.kind for finding in found.audit.findings}
    assert kinds == {"robot_3": "equivocation"} | dict.fromkeys(robots(*range(6, 13)), "forgery")
    assert {topic for topic, _ in found.audit.findings[0].messages} == {"/robot_3/bpmsr/relay"}
    assert [found.audit.verified[name] for name in robots(1, 4, 5)] == [20] * 3
    assert found.delivery.on_time == 1


def test_a_zero_with_another_sign_does_not_make_forgers_of_those_who_pass_on_the_true_word():
    field = Field(field_scenario(algorithm="relayed")).run(3)
    word = wire.Notary(field.rings["robot_1"]).sign(State("robot_1", field.round, (0.0, 0.0)))
    for each in (replace(word, values=(-0.0, 0.0)), word):
        field.sign("robot_1", Relay("robot_1", field.round, (each,)))
    bag, roster = field.run(2).finish().save()
    assert analyze(bag, keys=roster).audit.accused == list(field.watched().accused) == ["robot_1"]


def test_check_warns_that_a_moving_reference_needs_more_words(bpmsr):
    graphs = [[[1, 4]], [[2, 4]]]
    moving = {"waypoints": [0, 99], "speed": 1}
    fleet = small(algorithm="relayed", window=4, reference=moving, topology={"graphs": graphs})
    result = bpmsr("check", write_scenario(fleet))
    assert "once the reference rests" in result.out + result.err
    assert simulate(fleet).converged == []


def test_a_follower_keeps_enough_leaders_to_lose_one():
    offsets = {1: [3, 0], 2: [0, 3.1], 3: [-3.2, 0], 6: [0, -3.3], 4: [0, 0]}
    star = small(algorithm="relayed", leaders=[1, 2, 3, 6], followers=[4], adversaries={})
    star |= {"formation": {"offsets": offsets}, "topology": {"radius": 4}, "initial": None}
    links = kept_links(load_scenario(star | {"reference": {"steps": {0: [0, 0]}}}))
    assert sorted(links.partners[4]) == [0, 1, 2] and not links.fragile[4]


def test_most_followers_cannot_make_up_rounds():
    field = Field(field_scenario(algorithm="relayed", followers="5..14")).run(6)
    field.finish()
    for ahead in range(40):
        for name in robots(*range(7, 15)):
            field.sign(
                name, RoundResult(name, field.round + ahead, 1, False, (0.0, 0.0), (0.0, 0.0))
            )
    bag, roster = field.save()
    found = analyze(bag, keys=roster).summary()
    # In the first of the six rounds the leaders had no reference yet.
    assert found["rounds"] == 5 and {*robots(5, 6)} <= {*found["converged"]}


def test_a_line_of_moving_robots_keeps_together_where_bp_msr_reaches_no_one():
    offsets = {n + 1: [-1.5 * n, 0] for n in range(9)}
    line = small(followers="4..9", adversaries={}, initial=None, rounds=150, tolerance=0.1)
    line |= {"formation": {"offsets": offsets}, "topology": {"radius": 2}}
    line["reference"] = {"waypoints": [[0, 0], [0, 6]], "speed": 0.5}
    assert simulate(line).converged == []
    assert simulate(line, algorithm="relayed").motion.is_in_place.all()

"""Formations that are several hops deep arrive, whatever a liar does with its own robot."""

import math

import networkx as nx
import numpy as np
import pytest
from random_formations import among_obstacles, drive, formation

from bpmsr_ros import compare, load_scenario, simulate, to_graphs
from bpmsr_ros.motion.links import choose_links
from bpmsr_ros.scenario.formation import arrange
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.percolation import percolate
from support.commands import robots, write_scenario
from support.fleets import column, deep


def assert_arrives(scenario):
    ending = drive(scenario)
    assert ending.arrived and ending.clearance > 0, ending
    return ending


@pytest.mark.parametrize(
    "case", ["grid16", "grid36_lossy", "grid50", "circle20", "gap50", "forest100"]
)
def test_the_reference_cases_arrive_within_their_rounds(case, shared):
    assert_arrives(load_scenario(shared / "cases" / "moving" / f"{case}.yaml"))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 8, 13, 14, 15, 18, 19, 23])
def test_seeded_formations_arrive(seed):
    assert_arrives(formation(seed))


def test_without_link_keeping_the_same_fleet_tears():
    graph = to_graphs(column())[0]
    assert max(nx.multi_source_dijkstra_path_length(graph, robots(1, 2, 3, 4)).values()) == 3
    assert_arrives(load_scenario(column()))
    assert not drive(load_scenario(column(), {"formation.keep_links": False})).arrived


@pytest.mark.parametrize("motion", ["still", "lure"])
@pytest.mark.parametrize("liar", [2, 6, 16])
def test_a_liar_neither_holds_the_fleet_nor_pulls_a_robot_away(liar, motion):
    lies = {liar: {"attack": "constant", "value": [-20, 30], "motion": motion}}
    outcome = simulate(deep(adversaries=lies, rounds=450))
    assert len(outcome.in_place) == 15 and outcome.motion.clearance > 0
    place = outcome.scenario.places[f"robot_{liar}"]
    moved = np.delete(outcome.poses[:, :, :2] - outcome.poses[0, :, :2], place, axis=1)
    assert moved[..., 0].min() > -0.75 and np.abs(moved[..., 1]).max() < 2.5
    end = outcome.poses[-1, place, :2] - outcome.scenario.formation.offsets[place]
    assert end == pytest.approx([-20, 30] if motion == "lure" else [0, 0], abs=0.1)


def test_the_patience_is_how_long_a_robot_that_stands_still_holds_the_fleet():
    still = deep(adversaries={16: {"attack": "silent", "motion": "still"}}, rounds=900)
    quick, slow = (
        assert_arrives(load_scenario(still, {"formation.patience": p})) for p in (10, 70)
    )
    assert quick.seconds < 70 < slow.seconds - 20 < 140


def test_no_robot_gives_up_on_more_than_f_neighbours():
    liars = {n: {"attack": "silent", "motion": "still"} for n in (10, 11)}
    outcome = simulate(deep(adversaries=liars, rounds=300))
    between = outcome.scenario.places["robot_14"]
    assert outcome.motion.error[between] > 2


@pytest.mark.parametrize("seed", range(10))
def test_the_kept_links_guarantee_everyone_whoever_lies(seed):
    rng = np.random.default_rng(seed)
    offsets = arrange("grid", 30, 1.0) + rng.uniform(-0.2, 0.2, (30, 2))
    offsets = offsets[np.argsort(np.linalg.norm(offsets - offsets[14], axis=1))]
    links = choose_links(offsets, 3.5, 4, 3, 1)
    rows, columns = np.nonzero(links.partners >= 0)
    graph, leads = Graph.from_links(30, links.partners[rows, columns], rows), np.arange(30) < 4
    assert not links.fragile.any() and len(rows) <= 2 * 4 * 26
    for normal in ~np.eye(30, dtype=bool):
        assert percolate(graph, leads & normal, normal, 3)[normal].all()


@pytest.mark.parametrize("base", ["differential", "holonomic"])
def test_a_fleet_queues_through_a_gap_and_forms_up_again(base):
    walls = [{"center": [6, side * 10.5], "size": [0.3, 20]} for side in (1, -1)]
    path = {"waypoints": [[0, 0], [12, 0]], "speed": 0.5}
    changes = {"formation.base": base, "radius": 4}
    assert_arrives(load_scenario(deep(obstacles=walls, reference=path, rounds=1200), changes))


@pytest.mark.parametrize(
    "obstacles",
    [
        [{"center": [7, 0], "radius": 0.85}],
        [{"center": [7, 0], "radius": 3}],
        [{"center": [7, 0], "size": [3, 3]}],
        [{"center": [7, side * 6.7], "size": [6, 12]} for side in (1, -1)],
        [{"center": [9, 3], "size": [30, 0.3]}],
    ],
    ids=["pillar", "big disc", "block", "corridor", "alongside"],
)
def test_a_fleet_gets_past_obstacles_that_cut_its_links(obstacles):
    path = {"waypoints": [[0, 0], [16, 0]], "speed": 0.5}
    assert_arrives(load_scenario(deep(obstacles=obstacles, reference=path, rounds=1500)))


@pytest.mark.parametrize("seed", [0, 9, 13])
def test_seeded_formations_get_past_obstacles(seed):
    assert_arrives(among_obstacles(seed))


def test_the_shipped_passage_shows_what_bp_msr_gains():
    found = compare("passage", ["bp-msr", "w-msr", "linear"])
    ours = found.pop("bp-msr")
    assert ours.summary()["not_in_place"] == ["robot_17"] and ours.motion.clearance > 0
    assert (ours.active.any(axis=0) & ~ours.active.all(axis=0)).sum() > 5
    assert all(len(other.in_place) < 10 for other in found.values())


def turning(reference, axes=("x", "y", "yaw"), **keys):
    layout = {"shape": "grid", "axes": list(axes)}
    fleet = {"followers": "5..9", "adversaries": {9: {"attack": "sine"}}}
    return deep(reference=reference, formation=layout, **fleet) | keys


@pytest.mark.parametrize(
    "reference",
    [
        {"steps": {0: [0, 0, 3.0], 10: [0, 0, -3.0]}},
        {"waypoints": [[0, 0, 3.0], [0, 0, -3.0]], "speed": 0.1},
    ],
)
def test_a_formation_turns_the_short_way_across_pi(reference):
    outcome = simulate(turning(reference, rounds=100))
    offsets, cos, sin = outcome.scenario.formation.offsets, math.cos(-3), math.sin(-3)
    places = offsets @ np.array([[cos, sin], [-sin, cos]])
    assert np.abs(outcome.poses[-1, :, :2] - places).max() < 0.05
    assert np.linalg.norm(outcome.poses[:, :, :2] - outcome.poses[0, :, :2], axis=2).max() < 0.8


def test_a_loop_goes_on_turning_and_never_unwinds():
    corners = [[0, 0, 0], [4, 0, 1.6], [4, 4, 3.1], [0, 4, -1.6]]
    scenario = load_scenario(turning({"waypoints": corners, "speed": 0.5, "loop": True}))
    path = np.array([scenario.reference(round_) for round_ in range(600)])
    steps = np.diff(path, axis=0)
    assert (steps[:, 2] > 0).all() and np.abs(steps).max() <= 0.1 and path[-1, 2] > 3 * math.tau


@pytest.mark.parametrize("yaw", [[], [1.0]])
def test_a_fleet_flies_and_its_links_and_clearance_are_in_three_dimensions(yaw, bpmsr):
    path = {"waypoints": [[0, 0, 1, *yaw], [3, 0, 9, *[-y for y in yaw]]], "speed": 0.5}
    document = turning(path, ["x", "y", "z", "yaw"][: 3 + len(yaw)], rounds=250)
    # Two layers of four, one straight above the other, and the liar beside them.
    stack = {n + 1: [n % 2, n // 2 % 2, n // 4] for n in range(8)} | {9: [2, 0, 0]}
    document["formation"] = {"axes": document["formation"]["axes"], "offsets": stack}
    outcome = simulate(document)
    assert len(outcome.in_place) == 8 and outcome.motion.clearance > 0.3
    assert outcome.poses[-1, :8, 3] == pytest.approx([9] * 4 + [10] * 4, abs=0.05)
    assert len(simulate(document, radius=0.99).in_place) == 4
    assert bpmsr("simulate", write_scenario(document), "--rounds", 9, "--out", "out").status == 0
    bpmsr("world", "scenario.yaml", "--out", "world").refused("cannot move along z")


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ("formation.axes=[x, z]", "expected one of"),
        ("formation.axes=[x, y, yaw]", "needs states [x, y, yaw]"),
        ("formation.patience=0", "out of range"),
        ("formation.keep_links=2", "true or false"),
    ],
)
def test_a_wrong_key_is_refused(changes, phrase, bpmsr):
    bpmsr("simulate", "formation", "--set", changes).refused(phrase)

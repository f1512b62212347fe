"""With moving robots, every verdict is about where they are."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import bpmsr_ros as bp
from bpmsr_ros.analysis.causes import causes
from bpmsr_ros.results.outcome import Outcome
from support.commands import ROOT, robots, write_scenario
from support.fleets import deep, small

LIAR = {8: {"attack": "constant", "value": [-20, 30]}}
STILL = {"attack": "silent", "motion": "still"}


def moving(speed=0.5, to=(3, 0), **keys):
    """Eight robots that all hear each other."""
    return {
        "max_adversaries": 1,
        "rounds": 80,
        "tolerance": 0.05,
        "leaders": [1, 2, 3, 4],
        "followers": [5, 6, 7],
        "adversaries": LIAR,
        "reference": {"waypoints": [[0, 0], list(to)], "speed": speed},
        "formation": {"shape": "grid"},
        "topology": {"radius": 100},
    } | keys


def torn(**keys):
    """Sixteen robots, whose leaders drive out of range at round 64."""
    fleet = {"followers": "5..15", "adversaries": {16: LIAR[8] | {"activation": "never"}}}
    motion = {"formation": {"shape": "grid", "keep_links": False}, "topology": {"radius": 3.5}}
    return moving(to=(10, 0), rounds=200, **fleet, **motion) | keys


def test_robots_that_the_reference_outruns_are_not_reported_as_converged(bpmsr):
    path = write_scenario(moving(speed=5, to=(50, 0)))
    found = bpmsr("simulate", path, "--json").json
    assert (found["in_place"], found["converged"], found["lost_at"]) == ([], robots(5, 6, 7), {})
    text = bpmsr("simulate", path, "--report", "page.html").out
    assert text.startswith("0 of 7 robots in place") and "converged" not in text
    assert "moves at 5 m/s where max_speed is 1. Slow the reference down" in text
    assert "<h1>0 of 7 robots in place" in Path("page.html").read_text()
    assert bpmsr("check", path).out.startswith("In a simulation, 0 of 7 robots in place")
    assert "found no" not in bpmsr("check", path).out
    assert bp.check(path)["smallest_radius"] is None


WALLS = [
    {"center": c, "size": s}
    for c, s in [
        ([9, 0], [0.2, 12]),
        ([15, 0], [0.2, 12]),
        ([12, 6], [6, 0.2]),
        ([12, -6], [6, 0.2]),
    ]
]


@pytest.mark.parametrize(
    ("document", "phrase"),
    [
        (moving(), None),
        (moving(rounds=25), "still moving, at most 0."),
        (moving(reference={"steps": {0: [0, 0], 3: [30, 0]}}), "still on the way"),
        (moving(algorithm="linear", rounds=150), "dragged off by liars"),
        (
            moving(
                algorithm="linear",
                adversaries={8: {"attack": "constant", "value": [0, 0]}},
                rounds=120,
            ),
            "held back",
        ),
        (moving(obstacles=[{"center": [4.5, 0], "radius": 0.3}]), "an obstacle covers the place"),
        (moving(to=(12, 0), obstacles=WALLS, rounds=300), "held up by an obstacle"),
        (moving(formation={"shape": "grid", "tolerance": 0.01}, rounds=150), None),
        (
            moving(to=(1.5, 0), adversaries={1: STILL}, leaders="1..5", followers="6..8"),
            "taken by robot_1",
        ),
        (
            deep(adversaries={16: STILL}, formation={"shape": "grid", "patience": 999}),
            "lower formation.patience",
        ),
        (torn(), "since round 64. Set formation.keep_links to true"),
    ],
)
def test_each_cause_is_told_apart(document, phrase):
    found = [f"{cause.what}. {cause.remedy}" for cause in causes(bp.simulate(document))]
    assert any(phrase in line for line in found) if phrase else not found, found


def test_the_tolerance_decides_who_is_in_place_behind_a_looping_reference():
    loop = {"waypoints": [[0, 0], [4, 0], [4, 4]], "speed": 0.5, "loop": True}
    tight, loose = (
        bp.simulate(moving(reference=loop, formation={"shape": "grid"} | more))
        for more in ({}, {"tolerance": 1})
    )
    assert (tight.in_place, len(loose.in_place), loose.lost_at) == ([], 7, {})


def test_check_advises_no_smaller_radius_for_a_fleet_that_is_not_in_place():
    loop = {"waypoints": [[0, 0], [4, 0], [4, 4]], "speed": 0.5, "loop": True}
    found = bp.check(moving(reference=loop))
    assert found["smallest_radius"] is None and "stays linked" in found["remarks"][0]


def test_the_errors_are_those_of_the_arrays():
    outcome = bp.simulate(torn())
    found, offsets = outcome.summary(), outcome.scenario.formation.offsets
    assert found["in_place"] == robots(1, 2, 3, 4)
    assert found["lost_at"] == dict.fromkeys(robots(*range(5, 16)), 64)
    estimate = outcome.states[1:, 6] - outcome.reference
    pose = outcome.poses[1:, 6, :2] - offsets[6] - outcome.reference
    for key, off in (("tracking_error", estimate), ("path_error", pose)):
        assert found[key]["robot_7"] == pytest.approx(np.sqrt((off**2).sum(axis=1).mean()))
    assert found["formation_error"]["robot_7"] == pytest.approx(np.hypot(*pose[-1]))


def test_followers_that_are_always_active_can_be_lost_too():
    outcome = bp.simulate(torn(algorithm="w-msr"))
    (since,) = set(outcome.lost_at.values())
    leaders = [
        set(graph.adj[f"robot_{n}"]) - set(robots(1, 2, 3, 4, 16))
        for n in (1, 2, 3, 4)
        for graph in bp.to_graphs(outcome.scenario)[since:]
    ]
    assert len(outcome.lost_at) == 11 and 64 <= since < 190 and not any(leaders)


@pytest.mark.parametrize(
    ("active", "lost"),
    [("1010101010", None), ("1010101000", 7), ("0000000000", 0), ("0000000001", None)],
)
def test_a_follower_that_only_sits_a_round_out_is_not_lost(active, lost):
    scenario = bp.load_scenario(small())
    flags = np.array([[flag == "1"] * 6 for flag in active])
    outcome = Outcome(scenario, np.zeros((11, 6, 1)), flags, np.full((10, 1), 9.0), first_round=100)
    assert outcome.lost_at.get("robot_4") == (None if lost is None else 100 + lost)


def test_check_guarantees_no_follower_that_is_left_behind_and_its_radius_works(bpmsr):
    found = bp.check(torn())
    assert found["guaranteed"] == found["guaranteed_any_adversary"] == []
    assert "drops out for good after round 63" in found["reasons"]["robot_5"]
    assert found["smallest_radius"] > 3.5
    assert len(bp.simulate(torn(), radius=found["smallest_radius"]).in_place) == 15


def test_the_same_holds_for_a_recording():
    rows = [f"{t / 5},{n},{n / 10 + t / 4 * (n == 5)},0" for t in range(60) for n in range(6)]
    Path("p.csv").write_text("\n".join(["t,robot,x,y", *rows]))
    document = small(rounds=60, topology={"positions": "p.csv", "radius": 3})
    assert bp.check(document)["guaranteed"] == robots(4, 5)
    document["reference"] = {"steps": {0: 10, 30: 500}}
    found = bp.check(document)
    assert found["guaranteed"] == robots(4)
    assert bp.simulate(document, radius=found["smallest_radius"]).converged == robots(4, 5)


def test_out_holds_the_poses_and_the_paths(bpmsr):
    path = write_scenario(moving(rounds=10))
    assert bpmsr("simulate", path, "--out", "out").status == 0
    header, *rows = csv.reader(Path("out/poses.csv").read_text().splitlines())
    assert header == ["round", "robot", "x", "y", "heading"] and rows[-1][:2] == ["10", "robot_8"]
    poses = np.array([row[2:] for row in rows], dtype=float).reshape(11, 8, 3)
    np.testing.assert_array_equal(poses, bp.simulate(path).poses)
    assert Path("out/paths.png").read_bytes().startswith(b"\x89PNG")


def test_compare_and_sweep_lead_with_where_the_robots_are(bpmsr):
    path = write_scenario(moving())
    header, _, ours, linear, *_ = bpmsr(
        "compare", path, "--algorithms", "bp-msr,linear"
    ).out.splitlines()
    assert re.split("  +", header)[1:5] == [
        "in place",
        "formation error",
        "tracking error",
        "clearance",
    ]
    assert ours.split()[1:4] == ["7", "of", "7"] and linear.split()[1:4] == ["4", "of", "7"]
    words = ["--vary", "algorithm=linear", "--seeds", 1, "--jobs", 1, "--out", "sweep"]
    assert bpmsr("sweep", path, *words).out.split()[1] == "in_place_share"
    (row,) = csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines())
    found = bp.simulate(path, algorithm="linear").summary()
    assert (
        float(row["in_place_share"]) == 4 / 7
        and float(row["min_clearance"]) == found["min_clearance"]
    )
    for key in ("formation_error", "tracking_error"):
        assert float(row[key]) == max(found[key].values())


def test_a_bag_and_its_replay_lead_with_where_the_robots_were(bpmsr):
    bag = ROOT / "test/fixtures/v1/moving"
    assert bpmsr("analyze", bag, "--out", "out").out.startswith("4 of 4 robots in place")
    assert json.loads(Path("out/summary.json").read_text())["in_place"] == robots(1, 2, 3, 4)
    assert bpmsr("replay", bag).out.startswith("In the bag, 4 of 4 robots in place.")

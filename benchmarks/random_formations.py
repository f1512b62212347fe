"""Seeded formations for formations.py and the tests, and how one of them ends."""

import math
import random
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpmsr_ros.protocol.attacks.base import MOTIONS
from bpmsr_ros.scenario.driving import kept_links, patience_of
from bpmsr_ros.scenario.formation import BASES, arrange
from bpmsr_ros.scenario.load import load_scenario
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.simulation.moving import Bases, graphs_from
from bpmsr_ros.topology.percolation import percolate

SHAPES = ("grid", "circle", "line", "scatter")
COURSES = ("pillars", "block", "gap", "corridor")
#: Seconds that a fleet is given. The estimates alone take many minutes along a line of 60.
LIMIT = 2000
#: Seconds for which nothing may change before a run is taken to have ended.
_QUIET = 20


@dataclass(frozen=True)
class Ending:
    arrived: bool  # every normal robot is in place
    seconds: float  # from when on they were
    clearance: float

    @property
    def succeeded(self) -> bool:
        return self.arrived and self.clearance > 0


def kind_of(seed: int) -> tuple[str, str, str]:
    """Return a seed's shape, the liar's motion and the base. Any 24 seeds in a row have all."""
    return SHAPES[seed % 4], MOTIONS[seed % 3], BASES[seed // 12 % 2]


def formation(seed: int, keep_links: bool = True) -> Scenario:
    """Draw until every follower is guaranteed at the start, and every place is free at the end."""
    draws = random.Random(seed)
    robots = draws.randint(12, 60)
    while True:
        document = _draw(draws, robots, *kind_of(seed)) | {"seed": seed}
        document["formation"]["keep_links"] = keep_links
        scenario = load_scenario(document)
        if _is_guaranteed(scenario) and _places_are_free(scenario):
            return scenario


def among_obstacles(seed: int, keep_links: bool = True) -> Scenario:
    """Return a grid of 12 to 25 robots that drives 18 or 36 m, with obstacles on the way."""
    draws, course = random.Random(seed), COURSES[seed % len(COURSES)]
    robots, spacing = draws.randint(12, 25), draws.uniform(1.0, 1.6)
    aside, width = draws.uniform(-1, 1), draws.uniform(1.0, 2.0)
    if course == "pillars":
        spots = [[draws.uniform(7, 11), draws.uniform(-3, 3)] for _ in range(draws.randint(1, 4))]
        obstacles = [{"center": spot, "radius": draws.uniform(0.2, 1.0)} for spot in spots]
    elif course == "block":
        size = [draws.uniform(0.3, 5), draws.uniform(2, 8)]
        shape = draws.choice([{"size": size}, {"radius": draws.uniform(1, 3)}])
        obstacles = [{"center": [9, aside]} | shape]
    else:
        size = [0.3 if course == "gap" else draws.uniform(2, 8), 16]
        obstacles = [{"center": [9, aside + s * (8 + width / 2)], "size": size} for s in (1, -1)]
    lie = {"attack": "constant", "value": [-20, 30], "motion": draws.choice(MOTIONS)}
    side = math.ceil(math.sqrt(robots))
    document = {
        "max_adversaries": 1,
        "rounds": LIMIT * 2,
        "leaders": f"1..{side}",
        "followers": f"{side + 1}..{robots}",
        "adversaries": {draws.randint(1, robots): lie},
        "reference": {
            "waypoints": [[0, 0], [draws.choice([18, 36]), 0]],
            "speed": draws.uniform(0.3, 0.7),
        },
        "formation": {"shape": "grid", "spacing": spacing, "base": draws.choice(BASES)},
        "topology": {"radius": draws.uniform(2.3, 3.2) * spacing},
        "obstacles": obstacles,
    }
    return load_scenario(document, {"formation.keep_links": keep_links})


def drive(scenario: Scenario) -> Ending:
    """Simulate, but stop once the reference and the normal robots have come to rest."""
    fleet, bases, shape = Fleet(scenario), Bases(scenario), scenario.moving()
    graphs, normal = graphs_from(scenario, bases.poses), ~scenario.is_adversary
    last = scenario.reference(scenario.rounds)
    places, quiet = shape.places(np.array(last))[normal], round(_QUIET / scenario.period)
    links = kept_links(scenario)
    waits = quiet + (round(2 * patience_of(scenario, links) / scenario.period) if links else 0)
    clearance, away_until = math.inf, 0
    for round_ in range(scenario.rounds):
        if round_:
            bases.drive(round_, fleet.aims())
        fleet.step(graphs.graph(round_).with_loss(scenario.topology.loss, scenario.seed, round_))
        clearance = min(clearance, shape.gap(bases.poses[round_ + 1], scenario.obstacles))
        then, now = shape.points(bases.poses[[max(round_ - waits, 0), round_ + 1]])[:, normal]
        if np.linalg.norm(now - places, axis=1).max() > shape.tolerance:
            away_until = round_ + 1
        if scenario.reference(max(round_ - quiet, 0)) == last and (
            round_ - away_until > quiet or (round_ > waits and np.abs(now - then).max() < 1e-4)
        ):
            break
    return Ending(away_until <= round_, away_until * scenario.period, clearance)


def _draw(draws: random.Random, robots: int, shape: str, motion: str, base: str) -> dict[str, Any]:
    spacing, leaders = draws.uniform(1.0, 2.0), draws.randint(3, 5)
    # One radius in five is a whole number of spacings, which leaves some links no slack at all.
    spacings = draws.randint(2, 5) if draws.random() < 0.2 else draws.uniform(2, 5)
    layout: dict[str, Any] = {"shape": shape, "spacing": spacing}
    if shape == "scatter":
        layout = {"offsets": dict(enumerate(_scatter(draws, robots, spacing), 1))}
    path, heading = [[0.0, 0.0]], draws.uniform(0, math.tau)
    for _ in range(draws.randint(2, 4)):
        (x, y), leg = path[-1], draws.uniform(4, 10)
        path.append([x + leg * math.cos(heading), y + leg * math.sin(heading)])
        heading += draws.choice([-1, 1]) * math.radians(draws.uniform(30, 150))
    attack: dict[str, Any] = {"attack": draws.choice(["constant", "constant", "sine", "random"])}
    if attack["attack"] == "constant":
        attack["value"] = [draws.uniform(-40, 40), draws.uniform(-40, 40)]
    attack |= {"motion": motion, "activation": draws.choice(["always", "never", "random"])}
    return {
        "max_adversaries": 1,
        "rounds": LIMIT * 5,
        "leaders": f"1..{leaders}",
        "followers": f"{leaders + 1}..{robots}",
        "adversaries": {draws.randint(1, robots): attack},
        "reference": {"waypoints": path, "speed": draws.uniform(0.3, 0.8)},
        "formation": layout | {"base": base},
        "topology": {"radius": spacings * spacing},
    }


def _scatter(draws: random.Random, robots: int, spacing: float) -> list[list[float]]:
    """Return a grid shaken out of true, with the leaders around some point of it."""
    places = arrange("grid", robots, spacing).tolist()
    shaken = [[axis + draws.uniform(-0.2, 0.2) * spacing for axis in place] for place in places]
    heart = draws.choice(shaken)
    return sorted(shaken, key=lambda place: math.dist(place, heart))


def _is_guaranteed(scenario: Scenario) -> bool:
    graph = graphs_from(scenario, scenario.moving().start[None]).graph(0)
    followers, threshold = scenario.is_normal_follower, scenario.settings.algorithm.threshold
    return bool(percolate(graph, scenario.is_normal_leader, followers, threshold)[followers].all())


def _places_are_free(scenario: Scenario) -> bool:
    """No controller can put a robot where the liar has come to stand."""
    shape, ((name, attack),) = scenario.moving(), scenario.adversaries.items()
    liar, last = scenario.places[name], np.array(scenario.reference(scenario.rounds))
    if attack.motion == "place" or (attack.motion == "lure" and not attack.value):
        return True
    stands = shape.places(np.array(attack.value if attack.motion == "lure" else (0, 0)))[liar]
    apart = np.linalg.norm(shape.places(last)[~scenario.is_adversary] - stands, axis=1)
    return bool(apart.min() > 2 * shape.drive.radius)

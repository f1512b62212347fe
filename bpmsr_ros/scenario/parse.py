"""From a document to a checked scenario. docs/scenario.md is the specification."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.reference import (
    LiveReference,
    RandomSteps,
    ReferenceSource,
    Steps,
    Waypoints,
    unwound,
)
from bpmsr_ros.protocol.settings import Settings
from bpmsr_ros.scenario.behaviours import Lookup, read_algorithm, read_attack
from bpmsr_ros.scenario.document import Document
from bpmsr_ros.scenario.fields import MAX_DIMENSION, MAX_ROBOTS, MAX_ROUNDS, Field
from bpmsr_ros.scenario.formation import Formation, read_formation, read_obstacles
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import is_valid_name, listing
from bpmsr_ros.scenario.topology import read_topology

VERSION = 1
MAX_STATE_VALUES = 20_000_000  # robots times dimension
REFERENCE_TYPES = ("Float64MultiArray", "Float64", "Point", "PointStamped", "PoseStamped")

_KEYS = (
    "version",
    "max_adversaries",
    "algorithm",
    "window",
    "rounds",
    "period",
    "seed",
    "tolerance",
    "leaders",
    "followers",
    "initial",
    "reference",
    "adversaries",
    "topology",
    "formation",
    "obstacles",
)


def parse_scenario(document: Document, folder: Path, lookup: Lookup) -> Scenario:
    root = Field(document, document.root)
    if not root:
        raise root.error("the scenario is empty")
    if isinstance(root.value, dict) and root["version"].integer(VERSION, 1, 10**6) > VERSION:
        raise root["version"].error(f"needs a newer bpmsr_ros; this one reads version {VERSION}")
    root.keys(*_KEYS)
    max_adversaries = root["max_adversaries"].integer(None, 0, 100)
    rounds = root["rounds"].integer(100, 1, MAX_ROUNDS)
    period = root["period"].number(0.2, 0.001, 3600)
    seed = root["seed"].integer(0, 0, 2**32 - 1)

    leaders, followers = root["leaders"].name_list(), root["followers"].name_list()
    for key, group in (("leaders", leaders), ("followers", followers)):
        if not group:
            raise root[key].error("needs at least one robot")
    for name in leaders:
        if name in followers:
            raise followers[name].error(f"{name} is given twice: it is a leader too")
    liars = root["adversaries"].by_robot()
    places = {name: place for place, name in enumerate({**leaders, **followers, **liars})}

    given = _tabulated(root["reference"], rounds)
    reference, dimension = _reference(given, root["initial"], period, seed)
    if len(places) > MAX_ROBOTS or len(places) * dimension > MAX_STATE_VALUES:
        raise root["followers"].error(
            f"the limits are {MAX_ROBOTS:,} robots and {MAX_STATE_VALUES:,} numbers of state"
        )
    obstacles = read_obstacles(root["obstacles"])
    first = reference(0) or (0.0,) * dimension
    formation = None
    if root["formation"]:
        formation = read_formation(root["formation"], places, obstacles, first)
        reference = unwound(reference) if formation.turns else reference
    if isinstance(reference, LiveReference):
        _check_type(given["type"], reference.type, dimension, bool(formation and formation.turns))
    topology = read_topology(root["topology"], places, formation.drive if formation else None)
    if obstacles and not formation and topology.kind != "positions":
        raise root["obstacles"].error("have no effect without positions or a formation")

    # One span shares one field, so a thousand like adversaries are read once.
    attacks = {id(entry): entry for entry in liars.values()}
    read = {
        key: read_attack(entry, dimension, formation is not None, lookup)
        for key, entry in attacks.items()
    }
    normal = [name for name in followers if name not in liars]
    return Scenario(
        document=document,
        folder=folder,
        settings=Settings(read_algorithm(root, max_adversaries, lookup), dimension),
        rounds=rounds,
        period=period,
        seed=seed,
        tolerance=root["tolerance"].number(1.0, 0),
        names=tuple(places),
        leaders=tuple(leaders),
        adversaries={name: read[id(entry)] for name, entry in liars.items()},
        initial=_initial(root["initial"], places, normal, first, seed, formation),
        reference=reference,
        topology=topology,
        obstacles=obstacles,
        formation=formation,
    )


def reseeded(scenario: Scenario, seed: int) -> Scenario:
    """Return a scenario without a formation under another seed, reading only what that changes."""
    document = replace(scenario.document, root=scenario.document.root | {"seed": seed})
    reference = scenario.reference
    if isinstance(reference, RandomSteps):
        reference = replace(reference, seed=seed)
    first = reference(0) or (0.0,) * scenario.settings.dimension
    section = Field(document, document.root)["initial"]
    initial = _initial(section, scenario.places, [], first, seed, None)
    return replace(scenario, document=document, seed=seed, reference=reference, initial=initial)


def _tabulated(section: Field, rounds: int) -> Field:
    """Turn a function of the round, which only a Python caller can give, into steps."""
    if not callable(section.value):
        return section
    steps = {round_: np.asarray(section.value(round_)).tolist() for round_ in range(rounds)}
    return Field(section.document, {"steps": steps}, section.path)


def _reference(
    section: Field, initial: Field, period: float, seed: int
) -> tuple[ReferenceSource, int]:
    options = {
        "steps": (),
        "random": ("dimension",),
        "waypoints": ("speed", "loop", "wait"),
        "topic": ("type", "initial", "dimension"),
    }
    kind = section.keys(*options, *sum(options.values(), ())).one_of(*options)
    for key, child in section.items():
        if child and key not in (kind, *options[kind]):
            raise child.error(f"has no meaning with '{kind}'")
    source = section[kind]
    if kind == "steps":
        steps = {
            Field(step.document, key, step.path, step.line).integer(None, 0, 2**53): step
            for key, step in source.items()
        }
        if 0 not in steps:
            raise source.error("needs a value for round 0")
        dimension, rounds = len(steps[0].vector()), tuple(sorted(steps))
        return Steps(rounds, tuple(steps[t].vector(dimension) for t in rounds)), dimension
    if kind == "waypoints":
        points = source.elements("a list of 1 to 10,000 points", range(1, 10_001))
        dimension = len(points[0].vector())
        return Waypoints(
            tuple(point.vector(dimension) for point in points),
            section["speed"].number(None, 1e-9) * period,
            section["loop"].flag(False),
            round(section["wait"].number(0, 0, 1e9) / period),
        ), dimension

    # These two need not show a value, so the followers' initial states may have to tell its length.
    examples = [section["initial"]]
    if initial and isinstance(initial.keys("values", "uniform")["values"].value, dict):
        examples += [value for _, value in initial["values"].items()]
    implied = next((len(example.vector()) for example in examples if example), 1)
    dimension = section["dimension"].integer(implied, 1, MAX_DIMENSION)
    if kind == "random":
        every = source.keys("every", "range")["every"].integer(None, 1, MAX_ROUNDS)
        return RandomSteps(every, *source["range"].bounds(), dimension, seed), dimension
    topic = source.text("a topic")
    if not all(is_valid_name(token) for token in topic.removeprefix("/").split("/")):
        raise source.error(f"{topic[:80]!r} is not a ROS topic name")
    message = section["type"].choice(REFERENCE_TYPES, REFERENCE_TYPES[0])
    first = section["initial"].vector(dimension) if section["initial"] else None
    return LiveReference("/" + topic.removeprefix("/"), message, first), dimension


def _check_type(given: Field, message: str, dimension: int, turns: bool) -> None:
    most = {"Float64MultiArray": MAX_DIMENSION, "Float64": 1}.get(message, 3 + turns)
    if dimension > most:
        raise given.error(f"a {message} cannot hold states of length {dimension}")
    if turns and message.startswith("Point"):
        raise given.error(f"a {message} holds no yaw; use a PoseStamped")


def _initial(
    section: Field,
    places: Mapping[str, int],
    followers: list[str],
    first: Vector,
    seed: int,
    formation: Formation | None,
) -> Floats:
    """A robot that needs no initial state, and has none, gets the ``first`` reference."""
    if section or formation is None:
        section.keys("values", "uniform")
    values = section["values"].by_robot(places)
    states, dimension = np.tile(first, (len(places), 1)), len(first)
    if section["uniform"]:
        low, high = section["uniform"].bounds()
        draws = uniform(seed, "initial", np.arange(len(places))[:, None], np.arange(dimension))
        states[:] = low + (high - low) * draws
    elif formation:
        states[:] = formation.centers
    elif missing := [name for name in followers if name not in values]:
        raise section["values"].error(f"no initial value for {listing(missing)}")
    for name, value in values.items():
        states[places[name]] = value.vector(dimension)
    return states

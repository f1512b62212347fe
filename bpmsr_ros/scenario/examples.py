"""A right value for every key, for the message that refuses a wrong one.

A test loads each example, and fails if a key that a reader accepts has none.
"""

import re

#: For each section, lines that may stand in it. A key has several where its form depends on others.
EXAMPLES: dict[str, tuple[str, ...]] = {
    "": (
        "version: 1",
        "max_adversaries: 1",
        "algorithm: certified",
        "window: 3",
        "rounds: 100",
        "period: 0.2",
        "seed: 7",
        "tolerance: 0.1",
        "leaders: [1, 2, 3, 4]",
        "followers: [5..9]",
        "initial: {uniform: [-10, 10]}",
        "reference: {steps: {0: 5}}",
        "reference: {waypoints: [[0, 0], [4, 2]], speed: 0.5}",
        "adversaries: {9: {attack: sine}}",
        "topology: {heard: true}",
        "topology: {positions: log.csv, radius: 5}",
        "formation: {shape: grid, spacing: 1.5}",
        "obstacles: [{center: [20, 0], radius: 1}]",
    ),
    "initial": ("values: {5..9: 0}", "values: {5..9: [0, 0]}", "uniform: [-10, 10]"),
    "reference": (
        "steps: {0: 5, 50: -3}",
        "steps: {0: [5, 2]}",
        "random: {every: 50, range: [-10, 10]}",
        "dimension: 2",
        "waypoints: [[0, 0], [4, 2]]",
        "speed: 0.5",
        "loop: true",
        "wait: 2",
        "topic: /goal",
        "type: Point",
        "initial: 0",
        "initial: [0, 0]",
    ),
    "reference.random": ("every: 50", "range: [-10, 10]"),
    "adversaries": ("9: {attack: constant, value: 100}",),
    "adversaries.*": (
        "attack: sine",
        "activation: never",
        "motion: still",
        "begin: 10",
        "end: 60",
        "value: 100",
        "amplitude: 2",
        "period: 20",
        "range: [-10, 10]",
        "lag: 10",
        "count: 200",
        "options: {slope: 2}",
    ),
    "topology": (
        "graphs: [[[1, 5], [2, 5]], [[3, 5]]]",
        "graphs: [links.txt]",
        "heard: true",
        "positions: log.csv",
        "positions: {random: {side: 10}}",
        "ranges: log.csv",
        "contacts: log.csv",
        "radius: 5",
        "loss: 0.1",
        "max_neighbors: 6",
        "max_age: 2",
        "margin: 1",
        "columns: {t: stamp}",
        "units: {t: ms}",
        "names: {alpha: 1, bravo: 2}",
        'topics: "/{robot}/odom"',
        'topics: "/uwb/{a}/{b}/range"',
    ),
    "topology.graphs": ("file: links.txt", "directed: false", "names: {alpha: 1, bravo: 2}"),
    "topology.positions": ("random: {side: 10}",),
    "topology.positions.random": ("side: 10", "neighbors: 8", "speed: 1", "leaders: scattered"),
    "formation": (
        "axes: [x, y, yaw]",
        "offsets: {1: [0, 0], 2: [1.5, 0]}",
        "shape: grid",
        "spacing: 1.5",
        "start: {5: [10, 4, 1.57]}",
        "base: holonomic",
        "max_speed: 0.5",
        "max_turn_rate: 1.5",
        "robot_radius: 0.2",
        "timeout: 0.5",
        "stamped: true",
        "odometry: local",
        "tolerance: 0.3",
        "keep_links: false",
        "patience: 20",
        "fence: {center: [0, 0], size: [8, 6]}",
        "skip_checks: [frames, unseen]",
        'pose_topic: "/{robot}/pose"',
        'pose_frame: "{robot}/base_link"',
        "world_frame: map",
        'cmd_vel_topic: "{robot}/cmd_vel"',
        'goal_topic: "{robot}/goal_pose"',
    ),
    "formation.fence": ("center: [0, 0]", "radius: 5", "size: [8, 6]", "z: [0, 3]"),
    "obstacles": ("center: [20, 0]", "radius: 1", "size: [2, 0.5]"),
}

#: For each parameter of a node that is not a key of the scenario, a value on a command line.
PARAMETERS = {
    "scenario": "fleet.yaml",
    "overrides": "\"['rounds=50']\"",
    "plugins": "\"['mine.py']\"",
    "start": "1800000000.0",
    "keys": "keys",
    "endless": "false",
    "robot": "robot_5",
    "neighbors": "heard",
    "bag": "day1/bag",
    "recorded": "/recorded/measurements",
    "patience": "60.0",
    "summary": "true",
    "external_recorder": "true",
    "base": "holonomic",
    "stamped": "true",
    "frame": "base_link",
    "speed": "2.0",
}
#: A public key in a roster. Without quotes, one that has no letter would be read as a number.
PUBLIC_KEY = "'0533c6d455a0fbbfc1c182ffd15c9d986b3411bf9ed074eebf7cfd4a419c7b34'"

_INDEX = re.compile(r"\[[0-9]+\]")


def examples_for(path: str) -> list[str]:
    """Return right lines for the key at ``path``, or for the nearest key that holds it."""
    steps = _INDEX.sub("", path).split(".")
    if path.startswith("parameter "):
        name = steps[0].removeprefix("parameter ")
        return [f"-p {name}:={PARAMETERS[name]}"] if name in PARAMETERS else []
    if path == "keys":  # of a roster
        return [f"keys: {{robot_1: {PUBLIC_KEY}}}"]
    if steps[0] == "adversaries" and len(steps) > 1:
        if len(steps) == 2:
            return [f"{steps[1]}:{line.partition(':')[2]}" for line in EXAMPLES[steps[0]]]
        steps[1] = "*"
    for depth in reversed(range(len(steps))):
        if lines := _lines(".".join(steps[:depth]), steps[depth]):
            return lines
    # `bpmsr inspect --set` takes the keys of `topology` by themselves.
    return _lines("topology", steps[0]) if path else [EXAMPLES[""][1]]


def _lines(section: str, key: str) -> list[str]:
    return [line for line in EXAMPLES.get(section, ()) if line.partition(":")[0] == key]

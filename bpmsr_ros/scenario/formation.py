"""The scenario's ``formation`` and ``obstacles``: robots that move, and what is in their way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import Drive, separations
from bpmsr_ros.motion.obstacles import Box, Disc, Obstacle, clearance
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import listing

MAX_OBSTACLES = 100
MAX_MOVING_ROBOTS = 1000
SHAPES = ("grid", "circle", "line")
_KEYS = (
    "offsets",
    "shape",
    "spacing",
    "start",
    "base",
    "max_speed",
    "max_turn_rate",
    "robot_radius",
    "timeout",
    "stamped",
    "odometry",
)


@dataclass(frozen=True, eq=False)
class Formation:
    offsets: Floats  # (robots, 2): metres from the formation's centre, along the world's axes
    start: Floats  # (robots, 3): x, y and heading in the world
    drive: Drive
    timeout: float  # seconds after which odometry or an estimate is stale
    stamped: bool  # the bases take TwistStamped
    local_odometry: bool  # odometry starts at zero, wherever the robot stands

    @property
    def centers(self) -> Floats:
        """The estimate with which each robot would stay where it starts."""
        return self.start[:, :2] - self.offsets

    @property
    def origins(self) -> Floats:
        """The pose in the world at which each robot's odometry reads zero."""
        return self.start if self.local_odometry else np.zeros_like(self.start)


def arrange(shape: str, count: int, spacing: float) -> Floats:
    """Return ``count`` places around the origin, neighbours ``spacing`` apart."""
    index = np.arange(count)
    if shape == "circle":
        angles = 2 * np.pi * index / count
        radius = spacing / (2 * np.sin(np.pi / count))
        return np.asarray(radius * np.column_stack([np.cos(angles), np.sin(angles)]))
    rows = count if shape == "line" else math.ceil(math.sqrt(count))
    places = spacing * np.column_stack([-(index // rows), index % rows]).astype(float)
    return np.asarray(places - (places.min(axis=0) + places.max(axis=0)) / 2)


def read_formation(
    section: Field, places: Mapping[str, int], obstacles: tuple[Obstacle, ...], center: Vector
) -> Formation:
    """Robots with no starting pose start in their places around ``center``."""
    section.keys(*_KEYS)
    if len(places) > MAX_MOVING_ROBOTS:
        raise section.error(f"the limit is {MAX_MOVING_ROBOTS:,} moving robots")
    drive = Drive(
        section["base"].choice(("differential", "holonomic"), "differential") == "holonomic",
        section["max_speed"].number(Drive.max_speed, 1e-3, 100),
        section["max_turn_rate"].number(Drive.max_turn_rate, 1e-3, 100),
        section["robot_radius"].number(Drive.radius, 0.01, 100),
    )
    given = section[section.one_of("offsets", "shape")]
    if section["shape"]:
        spacing = section["spacing"].number(7.5 * drive.radius, 1e-3, 1e4)
        offsets = arrange(given.choice(SHAPES), len(places), spacing)
    else:
        offsets = _rows(given, places, "[x, y]", np.full((len(places), 2), np.nan))
    start = np.column_stack([offsets + center, np.zeros(len(places))])
    start = _rows(section["start"], places, "[x, y] or [x, y, heading]", start)

    names, start_field = list(places), section["start"] or given
    for points, field, what in ((offsets, given, "places"), (start[:, :2], start_field, "starts")):
        apart = separations(points)
        a, b = np.unravel_index(apart.argmin(), apart.shape)
        if apart[a, b] < 2 * drive.radius:
            raise field.error(
                f"the {what} of {names[a]} and {names[b]} are {apart[a, b]:.2f} m apart, "
                f"less than twice robot_radius"
            )
    for place in np.flatnonzero(clearance(start[:, :2], obstacles) < drive.radius):
        raise start_field.error(f"{names[place]} would start in an obstacle")
    return Formation(
        offsets,
        start,
        drive,
        section["timeout"].number(1.0, 0.01, 3600),
        section["stamped"].flag(False),
        section["odometry"].choice(("world", "local"), "world") == "local",
    )


def _rows(section: Field, places: Mapping[str, int], what: str, table: Floats) -> Floats:
    for name, row in section.by_robot(places).items():
        numbers = [part.number(None, -1e7, 1e7) for part in row.elements(what, (2, table.shape[1]))]
        table[places[name], : len(numbers)] = numbers
    if missing := [name for name, place in places.items() if np.isnan(table[place, 0])]:
        raise section.error(f"no {what} for {listing(missing)}")
    return table


def read_obstacles(section: Field) -> tuple[Obstacle, ...]:
    if not section:
        return ()
    what = f"a list of up to {MAX_OBSTACLES} obstacles"
    return tuple(_obstacle(item) for item in section.elements(what, range(MAX_OBSTACLES + 1)))


def _obstacle(item: Field) -> Obstacle:
    item.keys("center", "radius", "size")
    x, y = (part.number(None, -1e6, 1e6) for part in item["center"].elements("[x, y]", (2,)))
    if item.one_of("radius", "size") == "radius":
        return Disc((x, y), item["radius"].number(None, 1e-3, 1e6))
    width, depth = (part.number(None, 1e-3, 1e6) for part in item["size"].elements("[x, y]", (2,)))
    return Box((x, y), (width, depth))

"""The scenario's ``formation`` and ``obstacles``: robots that move, and what is in their way."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.fence import Fence
from bpmsr_ros.motion.halts import CHECKS
from bpmsr_ros.motion.kinematics import Drive, joined, linear, placed, rotate, smallest_gap
from bpmsr_ros.motion.neighbors import closest_pair
from bpmsr_ros.motion.obstacles import Box, Disc, Obstacle, clearance
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.scenario.wiring import WIRING_KEYS, Wiring, read_wiring

MAX_OBSTACLES = 100
MAX_MOVING_ROBOTS = 1000
SHAPES = ("grid", "circle", "line")
BASES = ("differential", "holonomic")
AXES = (("x", "y"), ("x", "y", "yaw"), ("x", "y", "z"), ("x", "y", "z", "yaw"))
_KEYS = (
    "axes",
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
    "tolerance",
    "keep_links",
    "patience",
    "fence",
    "skip_checks",
    *WIRING_KEYS,
)


@dataclass(frozen=True, eq=False)
class Formation:
    axes: tuple[str, ...]  # what the state holds: one of AXES
    offsets: Floats  # (robots, 2 or 3): metres from the formation's centre, at a yaw of zero
    start: Floats  # (robots, 3 or 4): x, y and heading in the world, and then z if they fly
    first_yaw: float  # of the first reference; zero without that axis
    drive: Drive
    timeout: float  # seconds after which odometry or an estimate is stale
    stamped: bool  # the bases take TwistStamped
    local_odometry: bool  # a robot's first reading is its start, whatever it says
    tolerance: float  # metres from its place within which a robot is in place
    keep_links: bool
    patience: float | None  # seconds to wait for a neighbour that makes no progress, if given
    wiring: Wiring
    fence: Fence
    skipped_checks: frozenset[str]

    @property
    def flies(self) -> bool:
        return "z" in self.axes

    @property
    def turns(self) -> bool:
        return "yaw" in self.axes

    def places(self, states: Floats) -> Floats:
        """Return where ``states`` put the robots, as (..., robots, 2 or 3).

        ``states`` is one for all, (d,), or (..., 1 or robots, d).
        """
        return placed(self.offsets, np.asarray(states, dtype=float))

    def points(self, poses: Floats) -> Floats:
        """Return the positions in ``poses``, as (..., robots, 2 or 3)."""
        return linear(poses)

    def gap(self, poses: Floats, obstacles: Sequence[Obstacle]) -> float:
        """Return the least clearance in one round's poses; infinite if too few are known."""
        return smallest_gap(linear(poses), self.drive.radius, obstacles)

    @property
    def centers(self) -> Floats:
        """The estimate with which each robot would stay where it starts."""
        yaws = np.full(len(self.start), self.first_yaw)
        centers = linear(self.start) - rotate(self.offsets, yaws)
        return np.column_stack([centers, yaws]) if self.turns else centers

    @property
    def origins(self) -> Floats:
        """The pose in the world that each robot's odometry counts from, if it begins at zero."""
        return self.start * self.local_odometry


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


def read_axes(section: Field, dimension: int) -> tuple[str, ...]:
    """Read what a formation's states hold, which must be ``dimension`` numbers."""
    given = section.keys(*_KEYS)["axes"]
    spelled = {axes: f"[{', '.join(axes)}]" for axes in AXES}
    what = f"one of {', '.join(spelled.values())}"
    axes = tuple(axis.text("an axis") for axis in given.elements(what)) if given else AXES[0]
    if axes not in AXES:
        raise given.error(f"expected {what}")
    if len(axes) != dimension:
        fitting = " or ".join(text for other, text in spelled.items() if len(other) == dimension)
        raise (given or section).error(
            f"needs states {spelled[axes]}, but they have length {dimension}"
            + (f"; set formation.axes to {fitting}" if fitting else "")
        )
    return axes


def read_formation(
    section: Field, places: Mapping[str, int], obstacles: tuple[Obstacle, ...], first: Vector
) -> Formation:
    """Robots with no starting pose start in the places that the ``first`` reference gives them."""
    axes = read_axes(section, len(first))
    if len(places) > MAX_MOVING_ROBOTS:
        raise section.error(f"the limit is {MAX_MOVING_ROBOTS:,} moving robots")
    flies = "z" in axes
    tolerance = section["tolerance"].number(0.2, 0, 1e7)
    drive = replace(_drive(section, flies), arrived=min(Drive.arrived, tolerance / 2))
    given = section[section.one_of("offsets", "shape")]
    offsets = np.zeros((len(places), 2 + flies))
    if section["shape"]:
        spacing = section["spacing"].number(7.5 * drive.radius, 1e-3, 1e4)
        offsets[:, :2] = arrange(given.choice(SHAPES), len(places), spacing)
    else:
        offsets[:, :2] = np.nan
        _fill(offsets, given, places, "[x, y] or [x, y, z]" if flies else "[x, y]", 2)

    # As the file has them: the position, and then the heading.
    yaw = first[-1] if "yaw" in axes else 0.0
    heading = math.remainder(yaw, math.tau)
    start = np.column_stack([placed(offsets, np.array(first)), np.full(len(places), heading)])
    position = "x, y, z" if flies else "x, y"
    _fill(start, section["start"], places, f"[{position}] or [{position}, heading]", 2 + flies)

    names, start_field = list(places), section["start"] or given
    for points, field, what in ((offsets, given, "places"), (start[:, :-1], start_field, "starts")):
        a, b, apart = closest_pair(points)
        if apart < 2 * drive.radius:
            raise field.error(
                f"the {what} of {names[a]} and {names[b]} are {apart:.2f} m apart, "
                f"less than twice robot_radius"
            )
    for place in np.flatnonzero(clearance(start[:, :2], obstacles) < drive.radius):
        raise start_field.error(f"{names[place]} would start in an obstacle")
    wiring = read_wiring(section, places)
    keep_links = section["keep_links"].flag(not wiring.sends_goals)
    if keep_links and wiring.sends_goals:
        raise section["keep_links"].error(
            "needs cmd_vel; with goal_topic, the planner sets the pace"
        )
    skipped = section["skip_checks"].elements("a list of checks") if section["skip_checks"] else []
    return Formation(
        axes=axes,
        offsets=offsets,
        start=joined(start[:, :-1], start[:, -1]),
        first_yaw=yaw,
        drive=drive,
        timeout=section["timeout"].number(1.0, 0.01, 3600),
        stamped=section["stamped"].flag(False),
        local_odometry=section["odometry"].choice(("world", "local"), "world") == "local",
        tolerance=tolerance,
        keep_links=keep_links,
        patience=section["patience"].number(None, 0.1, 1e6) if section["patience"] else None,
        wiring=wiring,
        fence=_fence(section["fence"], flies),
        skipped_checks=frozenset(check.choice(CHECKS) for check in skipped),
    )


def read_base(base: Field, flies: bool) -> bool:
    """Return whether a base is holonomic."""
    holonomic = base.choice(BASES, BASES[flies]) == "holonomic"
    if flies and not holonomic:
        raise base.error("a differential base cannot move along z; with that axis it is holonomic")
    return holonomic


def _drive(section: Field, flies: bool) -> Drive:
    return Drive(
        read_base(section["base"], flies),
        section["max_speed"].number(Drive.max_speed, 1e-3, 100),
        section["max_turn_rate"].number(Drive.max_turn_rate, 1e-3, 100),
        section["robot_radius"].number(Drive.radius, 0.01, 100),
    )


def _fill(table: Floats, section: Field, places: Mapping[str, int], what: str, least: int) -> None:
    """Write each robot's numbers, ``least`` of them or a whole row, into its row of ``table``."""
    for name, row in section.by_robot(places).items():
        parts = row.elements(what, (least, table.shape[1]))
        table[places[name], : len(parts)] = [part.number(None, -1e7, 1e7) for part in parts]
    if missing := [name for name, place in places.items() if np.isnan(table[place, 0])]:
        raise section.error(f"no {what} for {listing(missing)}")


def read_obstacles(section: Field) -> tuple[Obstacle, ...]:
    if not section:
        return ()
    what = f"a list of up to {MAX_OBSTACLES} obstacles"
    items = section.elements(what, range(MAX_OBSTACLES + 1))
    return tuple(_region(item.keys("center", "radius", "size")) for item in items)


def _fence(section: Field, flies: bool) -> Fence:
    if not section:
        return Fence()
    heights = section.keys("center", "radius", "size", "z")["z"]
    if heights and not flies:
        raise heights.error("has no meaning unless formation.axes holds z")
    return Fence(_region(section), heights.bounds()) if heights else Fence(_region(section))


def _region(item: Field) -> Obstacle:
    x, y = (part.number(None, -1e6, 1e6) for part in item["center"].elements("[x, y]", (2,)))
    if item.one_of("radius", "size") == "radius":
        return Disc((x, y), item["radius"].number(None, 1e-3, 1e6))
    width, depth = (part.number(None, 1e-3, 1e6) for part in item["size"].elements("[x, y]", (2,)))
    return Box((x, y), (width, depth))

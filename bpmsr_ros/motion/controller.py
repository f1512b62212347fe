"""The formation controller, for one robot on ROS or a whole fleet offline.

A robot heads along its route, steers round what is in its way, and bends that course a little if a
link is taut. Whatever comes of that, it then slows down until every limit holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.crowds import Crowd
from bpmsr_ros.motion.keeper import LinkKeeper
from bpmsr_ros.motion.kinematics import (
    CONTROL_PERIOD,
    Drive,
    capped,
    joined,
    linear,
    rotate,
    wrapped,
)
from bpmsr_ros.motion.limits import Limits
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.obstacles import Obstacle
from bpmsr_ros.motion.routes import Routes
from bpmsr_ros.motion.surroundings import Surroundings, avoid, look_around, right_of
from bpmsr_ros.motion.walls import Walls

_GAIN = 1.2  # speed for each metre from the goal, 1/s
_TURN_GAIN = 4.0  # 1/s
#: Radians by which a robot may bend its course for a link. More would let a partner that stands
#: still swing it round, as on a rope.
_BENDS = np.radians([0, 5, -5, 10, -10, 15, -15, 20, -20, 25, -25])
#: A course along a taut link's circle leaves that circle, so a robot steers this far inside it.
_INWARD = 0.15


@dataclass(frozen=True, eq=False)
class Intent:
    """What each of the robots that are being driven knows of itself, beside its goal."""

    estimates: Floats  # (robots, d)
    cooperates: Bools  # it keeps its links; a liar may not
    seconds: float  # since the last command


class Controller:
    """Without a ``crowd``, a ``keeper`` and ``walls``, robots only keep clear of things."""

    def __init__(
        self,
        drive: Drive,
        obstacles: Sequence[Obstacle],
        crowd: Crowd | None = None,
        keeper: LinkKeeper | None = None,
        walls: Walls | None = None,
    ) -> None:
        self._drive, self._obstacles = drive, tuple(obstacles)
        self._routes = Routes(obstacles, drive.radius, wary=crowd is not None)
        self._crowd, self._keeper, self._walls = crowd, keeper, walls

    def twists(
        self, poses: Floats, who: Ints, goals: Floats, intent: Intent | None = None
    ) -> Floats:
        """Return a twist for each robot in ``who``. ``poses`` are everyone's, NaN where unknown."""
        drive, everyone = self._drive, linear(poses)
        around = look_around(everyone, who, drive, self._obstacles)
        goals = goals + self._crowd.room(around) if self._crowd else goals
        points, targets = everyone[who], goals.copy()
        targets[:, :2], corners = self._routes.aim(points[:, :2], goals[:, :2])
        wanted = capped(_GAIN * (targets - points), drive.max_speed)
        wanted[lengths(goals - points) < drive.arrived] = 0

        if self._crowd and intent:
            ways = goals - points, corners - points[:, :2]
            course = self._crowd.steer(who, points, wanted, around, *ways, intent.seconds)
        else:
            course = avoid(wanted, around.limits, around.is_robot * 1.0)
        course, limits = capped(course, drive.max_speed), [around.limits]
        if self._keeper and intent:
            detours = ~np.isnan(corners[:, 0])
            # No link stops a robot from backing off in a queue: its partners may wait beyond it.
            yields = detours & ((course * wanted).sum(axis=1) < 0)
            course, links = self._keep_links(
                everyone, who, goals, course, detours, yields, around, intent
            )
            limits.append(links)

        turns = intent and intent.estimates.shape[1] > goals.shape[1]
        yaws = intent.estimates[:, -1] if intent and turns else poses[who, 2]
        return self._command(course, poses[who, 2], yaws, limits)

    def _keep_links(
        self,
        everyone: Floats,
        who: Ints,
        goals: Floats,
        course: Floats,
        detours: Bools,
        yields: Bools,
        around: Surroundings,
        intent: Intent,
    ) -> tuple[Floats, Limits]:
        """Return the course that keeps each robot's links, and the limits that those set."""
        assert self._keeper
        points, estimates, seconds = everyone[who], intent.estimates, intent.seconds
        ties = self._keeper.ties(everyone, who, estimates, goals, course, detours, seconds)
        free, waits = ~intent.cooperates | yields, np.zeros(len(who), dtype=bool)
        speeds = ties.limits.speeds
        if self._walls:
            waits = self._walls.crossing(who, estimates, goals, seconds) & intent.cooperates
            free |= self._walls.passing(who, points, estimates, seconds) & ~waits
            hidden = ties.awaited & self._walls.hidden(points, ties)
            # One that was last seen behind a wall long ago has most likely gone another way.
            speeds = np.where(hidden & ties.long_gone, np.inf, speeds)
            if self._crowd:
                # Waiting in a doorway would shut out the very robots that are waited for.
                free |= self._crowd.pressed(course, around) & ~waits & hidden.any(axis=1)
        links = Limits(ties.limits.directions, np.where(free[:, None], np.inf, speeds))
        course = _bent(course, links, around.limits)
        if self._walls and waits.any():
            course[waits & self._walls.would_lose(points, course, ties)] = 0
        return course, links

    def _command(
        self, course: Floats, headings: Floats, yaws: Floats, limits: Sequence[Limits]
    ) -> Floats:
        """Return the twists that follow ``course`` as far as the base and the limits allow."""
        drive, top = self._drive, self._drive.max_turn_rate
        if drive.holonomic:
            # It is free to face any way, so it faces the formation's.
            turn = np.clip(_TURN_GAIN * wrapped(yaws - headings), -top, top)
            headings = headings + turn * CONTROL_PERIOD / 2
            velocity = rotate(course, -headings)
        else:
            forward, leftward = rotate(course, -headings).T
            off = np.where(course.any(axis=1), np.arctan2(leftward, forward), 0)
            turn, velocity = np.clip(_TURN_GAIN * off, -top, top), np.zeros_like(course)
            velocity[:, 0] = np.maximum(forward, 0) * np.cos(off) ** 2
        in_world = rotate(velocity, headings)
        share = np.min([limit.share(in_world) for limit in limits], axis=0)
        return joined(velocity * share[:, None], turn)


def _bent(course: Floats, links: Limits, clear: Limits) -> Floats:
    """Return the velocity near each ``course`` that makes the most way within all the limits."""
    speeds, course = lengths(course), course.copy()
    excess = links.excess(course) + _INWARD * speeds[:, None]
    rows = np.flatnonzero((excess.max(axis=1) > 0) & (speeds > 0))
    if not len(rows):
        return course
    links, clear, speeds = links.of(rows), clear.of(rows), speeds[rows, None]
    ahead = course[rows] / speeds
    # It bends in the plane of its course and its tautest link.
    aside = links.directions[np.arange(len(rows)), excess[rows].argmax(axis=1)]
    aside = aside - ahead * (aside * ahead).sum(axis=1, keepdims=True)
    aside = np.where(lengths(aside)[:, None] > 1e-6, aside, right_of(ahead))
    aside /= lengths(aside)[:, None]
    ways = np.cos(_BENDS)[:, None] * ahead[:, None] + np.sin(_BENDS)[:, None] * aside[:, None]
    tops = np.minimum(links.top_speeds(ways, _INWARD), clear.top_speeds(ways))
    tops = np.minimum(tops, speeds * np.cos(_BENDS))
    best = np.arange(len(rows)), (tops * np.cos(_BENDS)).argmax(axis=1)
    course[rows] = ways[best] * tops[best][:, None]
    return course

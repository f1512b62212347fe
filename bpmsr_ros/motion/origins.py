"""Local odometry: where in the world each robot's readings count from.

A robot's first reading is its start. Only its own node is sure to have seen that reading, so it
tells the others the origin that follows from it. They tell it back if the node restarts.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import Drive, compose, linear, rotate, wrapped
from bpmsr_ros.motion.neighbors import lengths

#: Seconds of readings without a word from the robot's node, after which it is taken to have none.
PATIENCE = 2.5
#: Seconds at top speed by which a step of an unbroken path may exceed the time that it took.
_STEP = 0.25
#: Metres within which a robot has not left its start, and as which a radian counts.
_AT_START, _TURN = 0.1, 0.5
#: What may outlast a reset: a heading from a compass, a height from a range finder, or both.
_KEPT = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 1, 1]])

Numbers = tuple[float, ...]


def origin_at(pose: Floats, reading: Floats) -> Floats:
    """Return the origin from which ``reading`` is ``pose`` in the world."""
    origin = pose - reading
    origin[:2] = pose[:2] - rotate(reading[:2], origin[2])
    return origin


def is_pose(numbers: Numbers, size: int) -> bool:
    return len(numbers) == size and all(abs(number) < 1e10 for number in numbers)


class Origins:
    """As anyone but the robot itself knows them. Times are on a steady clock."""

    def __init__(self, starts: Floats) -> None:
        self._starts = starts
        self._told: dict[int, Floats | None] = {}
        self._first: dict[int, tuple[Floats, float]] = {}

    def tell(self, place: int, origin: Numbers) -> bool:
        """Take a robot's word, which is empty while it does not know. Return whether it is news."""
        before = self._told.get(place)
        if not is_pose(origin, self._starts.shape[1]):
            self._told[place] = before
            return False
        self._told[place] = np.array(origin)
        return before is None or tuple(before) != origin

    def has_spoken(self, place: int, now: float) -> bool:
        """Tell whether the robot's node has been heard, or has had its time."""
        return place in self._told or now - self._first.get(place, (0, now))[1] > PATIENCE

    def of(self, place: int) -> Floats | None:
        """Return the origin that a robot has told, or else that of the first reading seen here."""
        told = self._told.get(place)
        return self._first[place][0] if told is None and place in self._first else told

    def locate(self, place: int, reading: Floats, now: float) -> Floats | None:
        """Return a valid reading as a pose in the world, or None while its origin is unknown."""
        if place in self._told:
            origin = self._told[place]
            return None if origin is None else compose(origin, reading)
        if place not in self._first:
            self._first[place] = origin_at(self._starts[place], reading), now
        return compose(self._first[place][0], reading) if self.has_spoken(place, now) else None


class Whereabouts:
    """Where each robot last was beyond doubt: where its node said, or small steps on from there.

    Its readings alone will not do. After a reboot they count from zero, and have been away for long
    enough to make any place plausible.
    """

    def __init__(self, drive: Drive, timeout: float) -> None:
        self._drive, self._timeout = drive, timeout
        self.poses: dict[int, Floats] = {}
        self._seen: dict[int, float] = {}

    def follow(self, place: int, pose: Floats, now: float, resets: Iterable[Floats | None]) -> None:
        """Take a reading. ``resets`` are the poses that it would give if it were wholly reset."""
        gap, self._seen[place] = now - self._seen.get(place, now), now
        drive, before = self._drive, self.poses.setdefault(place, pose)
        # This runs for every reading, and most are nowhere near.
        near = [r for r in resets if r is not None and math.dist(r[:2], pose[:2]) <= _AT_START]
        if _from_reset(pose, before, near) <= _AT_START:
            follows = _apart(before, pose) <= _AT_START
        else:
            seconds = _STEP + (gap if 0 <= gap <= self._timeout else 0)
            way = float(lengths(linear(pose - before)))
            turn = float(abs(wrapped(pose[2] - before[2])))
            follows = way <= seconds * drive.max_speed and turn <= seconds * drive.max_turn_rate
        if follows:
            self.poses[place] = pose


def has_left(start: Floats, pose: Numbers) -> bool:
    return _apart(start, np.array(pose)) > _AT_START


def own_origin(
    start: Floats,
    reading: Floats,
    memories: Collection[tuple[Numbers, Numbers]],
    liars: int,
    reach: float,
    latest: Floats,
) -> Floats | None:
    """Return the origin of a node's first ``reading``, or None if there is no telling.

    ``memories`` are the origin and the last pose that each other robot has of this one. If it had
    left its start, the old origin holds, provided that F+1 vouch for it and that the odometry has
    run on: the ``latest`` reading must put the robot within ``reach`` of where it was. Neither
    reading may look like a reset, which can come before the node starts or while it listens.
    """

    def has_moved(origin: Floats) -> bool:
        """It may have left unseen, and then its odometry reads neither zero nor as at the start."""
        here = compose(origin, latest)
        return min(_apart(here, start), _apart(here, origin)) > _AT_START

    def fits(origin: Floats, pose: Floats) -> bool:
        first, last = compose(origin, reading), compose(origin, latest)
        # Odometry that was reset reads zero again, or what it read at the start. A planner may have
        # driven on since the first reading, and the others have followed it.
        return all(
            _apart(here, pose) <= min(limit, _from_reset(here, pose, (origin, start)))
            for here, limit in ((first, reach + _apart(first, last)), (last, reach))
        )

    away = [(o, pose) for o, pose in memories if has_left(start, pose) or has_moved(np.array(o))]
    fitting = Counter(o for o, pose in away or memories if fits(np.array(o), np.array(pose)))
    vouched = next((np.array(o) for o, count in fitting.items() if count > liars), None)
    if away or vouched is not None:
        return vouched
    was_reset = _apart(latest, np.zeros_like(latest)) <= _AT_START < _apart(latest, reading)
    return origin_at(start, latest if was_reset else reading)


def _from_reset(pose: Floats, before: Floats, resets: Collection[Floats]) -> float:
    """Return how far ``pose`` is from any that a reset would give to a robot at ``before``."""
    partial = [spot for r in resets for spot in np.where(_KEPT[:, : len(pose)], before, r)]
    # One that changes nothing must not cast doubt on a robot that climbs or turns on its start.
    spots = [*resets, *(spot for spot in partial if _apart(spot, before) > _AT_START)]
    return min((_apart(pose, spot) for spot in spots), default=np.inf)


def _apart(a: Floats, b: Floats) -> float:
    return float(lengths(linear(a - b)) + _TURN * abs(wrapped(a[2] - b[2])))

"""Local odometry: where in the world each robot's readings count from.

A robot's first reading is its start. Only its own node is sure to have seen that reading, so it
tells the others the origin that follows from it. They tell it back if the node restarts.
"""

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
        """Take a reading. ``resets`` are the poses that it would give if it had been reset."""
        gap, self._seen[place] = now - self._seen.get(place, now), now
        if place not in self.poses:
            return
        drive, before = self._drive, self.poses[place]
        if any(reset is not None and _apart(reset, pose) <= _AT_START for reset in resets):
            follows = _apart(before, pose) <= _STEP * drive.max_speed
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
    latest: Floats | None = None,
) -> Floats | None:
    """Return the origin of a node's first ``reading``, or None if there is no telling.

    ``memories`` are the origin and the last pose that each other robot has of this one. If it had
    left its start, the old origin holds, provided that F+1 vouch for it and that the odometry has
    run on: it must put the robot within ``reach`` of where it was. So must the ``latest`` reading,
    for the odometry may be reset while the node listens.
    """
    latest = reading if latest is None else latest

    def has_moved(origin: Floats) -> bool:
        """It may have left unseen, and then its odometry reads neither zero nor as at the start."""
        here = compose(origin, latest)
        return min(_apart(here, start), _apart(here, origin)) > _AT_START

    away = [(o, pose) for o, pose in memories if has_left(start, pose) or has_moved(np.array(o))]
    if not away:
        return origin_at(start, reading)

    def fits(origin: Floats, pose: Floats) -> bool:
        heres = [compose(origin, read) for read in (reading, latest)]
        # Odometry that was reset reads zero again, or what it read at the start.
        return all(
            _apart(here, pose) <= min(reach, _apart(here, origin), _apart(here, start))
            for here in heres
        )

    fitting = Counter(origin for origin, pose in away if fits(np.array(origin), np.array(pose)))
    return next((np.array(origin) for origin, count in fitting.items() if count > liars), None)


def _apart(a: Floats, b: Floats) -> float:
    return float(lengths(linear(a - b)) + _TURN * abs(wrapped(a[2] - b[2])))

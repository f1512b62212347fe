"""Where each round's graph comes from, before link loss."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.obstacles import Obstacle
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.samples import Samples
from bpmsr_ros.topology.snapshots import Positions, Ranges, Snapshot

#: Seconds. A sample on a round's boundary belongs to it, however the times were rounded.
_SLACK = 4e-7


@dataclass(frozen=True)
class Schedule:
    """Graphs that repeat."""

    graphs: Sequence[Graph]

    def graph(self, round_: int) -> Graph:
        return self.graphs[round_ % len(self.graphs)]


@dataclass(frozen=True)
class Measured:
    """Graphs from positions or ranges: a link wherever the distance is within the radius.

    The same snapshot gives the same ``Graph`` again, so what was worked out for it still holds.
    """

    snapshot: Callable[[int], Snapshot]
    radius: float
    _made: WeakKeyDictionary[Snapshot, Graph] = field(
        default_factory=WeakKeyDictionary, init=False, compare=False
    )

    def graph(self, round_: int) -> Graph:
        if (snapshot := self.snapshot(round_)) not in self._made:
            self._made[snapshot] = snapshot.graph(self.radius)
        return self._made[snapshot]


def _in_fleet(samples: Samples, places: Mapping[str, int]) -> tuple[Floats, Ints, Floats]:
    who = np.array([places.get(name, -1) for name in samples.names])[samples.who]
    keep = (who >= 0).all(axis=1)
    if who.shape[1] == 2:
        keep &= who[:, 0] != who[:, 1]
    return samples.times[keep], np.sort(who[keep], axis=1), samples.values[keep]


class Contacts:
    """Graphs from a contact list. A sighting with no end lasts ``max_age``."""

    def __init__(
        self, samples: Samples, places: Mapping[str, int], period: float, max_age: float
    ) -> None:
        self._size, self._period = len(places), period
        self._starts, self._who, ends = _in_fleet(samples, places)
        self._ends = np.where(np.isnan(ends[:, 0]), self._starts + max_age, ends[:, 0])
        self._latest_end = np.maximum.accumulate(self._ends)

    def graph(self, round_: int) -> Graph:
        now = round_ * self._period
        first = np.searchsorted(self._latest_end, now - _SLACK)
        last = np.searchsorted(self._starts, now + _SLACK)
        pairs = self._who[first:last][self._ends[first:last] >= now - _SLACK]
        return Graph.from_pairs(self._size, pairs[:, 0], pairs[:, 1])


Source = Schedule | Measured | Contacts


class Recording:
    """Each robot's or pair's latest sample at a round, if no older than ``max_age``."""

    def __init__(
        self,
        samples: Samples,
        places: Mapping[str, int],
        period: float,
        max_age: float,
        obstacles: Sequence[Obstacle] = (),
    ) -> None:
        self._size, self._period, self._max_age = len(places), period, max_age
        self._obstacles = obstacles
        self._times, self._who, self._values = _in_fleet(samples, places)
        # Rows ordered by subject and then by time, in one number: one search serves all subjects.
        _, subject = np.unique(self._who[:, 0] * self._size + self._who[:, -1], return_inverse=True)
        rows = len(self._times)
        self._index = np.sort(subject.astype(np.int64) * rows + np.arange(rows))
        self._firsts = np.arange(subject.max(initial=-1) + 1, dtype=np.int64) * rows

    def __call__(self, round_: int) -> Snapshot:
        now = round_ * self._period
        seen = np.searchsorted(self._times, now + _SLACK)
        at = np.searchsorted(self._index, self._firsts + seen) - 1
        rows = (self._index[at] - self._firsts)[at >= 0]
        rows = rows[rows >= 0]
        rows = rows[now - self._times[rows] <= self._max_age + _SLACK]
        who, values = self._who[rows], self._values[rows]
        if who.shape[1] == 2:
            return Ranges(self._size, who[:, 0], who[:, 1], values[:, 0])
        points = np.full((self._size, 3), np.nan)
        points[who[:, 0]] = values
        return Positions(points, self._obstacles)


class RandomMotion:
    """Robots that fly straight in a square and bounce off its walls.

    Those in ``huddled`` keep to a small square in the middle, where a robot can hear them all:
    percolation cannot start from leaders that are scattered. Each seed gives a fleet of its own.
    """

    def __init__(
        self,
        huddled: Bools,
        side: float,
        radius: float,
        stride: float,
        seeds: Sequence[int],
        obstacles: Sequence[Obstacle] = (),
    ) -> None:
        robots = np.tile(np.arange(len(huddled)), len(seeds))[:, None]
        seed, huddled = np.repeat(seeds, len(huddled))[:, None], np.tile(huddled, len(seeds))
        self._sides = np.where(huddled, min(side, radius / math.sqrt(2)), side)[:, None]
        self._corners = (side - self._sides) / 2
        self._starts = uniform(seed, "place", robots, np.arange(2)) * self._sides
        heading = 2 * math.pi * uniform(seed, "heading", robots)[:, 0]
        self._strides = stride * np.column_stack([np.cos(heading), np.sin(heading)])
        self._obstacles, self._fleets = obstacles, len(seeds)
        self._still = None if stride else self._at(0)

    def __call__(self, round_: int) -> Snapshot:
        return self._still or self._at(round_)

    def _at(self, round_: int) -> Positions:
        unfolded = (self._starts + round_ * self._strides) % (2 * self._sides)
        points = np.zeros((len(unfolded), 3))
        points[:, :2] = self._corners + self._sides - np.abs(unfolded - self._sides)
        return Positions(points, self._obstacles, self._fleets)


class LatestReadings:
    """Live positions or ranges: the newest of each, until it is ``max_age`` old."""

    def __init__(self, size: int, ranges: bool, max_age: float, obstacles: Sequence[Obstacle]):
        self._size, self._ranges, self._max_age = size, ranges, max_age
        self._obstacles = obstacles
        self._latest: dict[tuple[int, ...], tuple[float, Sequence[float]]] = {}

    def put(self, who: Sequence[int], now: float, values: Sequence[float]) -> None:
        self._latest[tuple(sorted(who))] = (now, values)

    def clear(self) -> None:
        self._latest.clear()

    def snapshot(self, now: float) -> Snapshot:
        # A reading from the future is left over from before the clock jumped back.
        fresh = {w: v for w, (t, v) in self._latest.items() if 0 <= now - t <= self._max_age}
        who = np.array(list(fresh), dtype=np.int64).reshape(-1, 2 if self._ranges else 1)
        values = np.array(list(fresh.values())).reshape(-1, 1 if self._ranges else 3)
        if self._ranges:
            return Ranges(self._size, who[:, 0], who[:, 1], values[:, 0])
        points = np.full((self._size, 3), np.nan)
        points[who[:, 0]] = values
        return Positions(points, self._obstacles)

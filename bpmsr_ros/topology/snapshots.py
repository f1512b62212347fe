"""What is known of the robots' distances at one moment, and the graph that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.motion.obstacles import Obstacle, in_sight
from bpmsr_ros.protocol.messages import OPERATOR, Measurements
from bpmsr_ros.topology.graph import Graph

MAX_LINKS = 50_000_000
#: Up to here comparing all pairs is quicker than importing SciPy.
FEW = 120
#: Metres. Keeps a distance that equals the radius in decimal from missing it in binary.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Positions:
    points: Floats  # (robots, 3) in metres; NaN where unknown
    obstacles: Sequence[Obstacle] = ()
    fleets: int = 1  # of at most ``FEW`` robots each if several, end to end and out of earshot

    @classmethod
    def of(cls, points: Floats, obstacles: Sequence[Obstacle]) -> "Positions":
        """Take points of two coordinates too, as being on the floor."""
        spatial = np.zeros((len(points), 3))
        spatial[:, : points.shape[1]] = points
        return cls(spatial, obstacles)

    @property
    def known(self) -> Bools:
        return np.asarray(np.isfinite(self.points).all(axis=1))

    @property
    def widest(self) -> float:
        """No two robots are further apart."""
        points = self.points[self.known]
        return float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) else 0.0

    def distances_from(self, robot: int) -> Floats:
        return np.asarray(np.linalg.norm(self.points - self.points[robot], axis=1))

    def within(self, radius: float) -> tuple[Ints, Ints]:
        """Return the pairs at most ``radius`` apart, whatever stands between them."""
        if self.fleets > 1:
            return _compared(self.points.reshape(self.fleets, -1, 3), radius)
        who = np.flatnonzero(self.known)
        points = self.points[who]
        if len(who) <= FEW:
            a, b = _compared(points[None], radius)
            return who[a], who[b]
        from scipy.spatial import cKDTree

        tree = cKDTree(points, balanced_tree=False)
        if len(who) ** 2 > MAX_LINKS:
            sample = points[:: len(who) // 64]
            degree = tree.query_ball_point(sample, radius, return_length=True).mean()
            check_link_count(degree * len(who), f"a radius of {radius:g} m")
        pairs = tree.query_pairs(radius + _SLACK, output_type="ndarray")
        return who[pairs[:, 0]], who[pairs[:, 1]]

    def graph(self, radius: float) -> Graph:
        a, b = self.within(radius)
        if self.obstacles:
            clear = in_sight(self.points[a, :2], self.points[b, :2], self.obstacles)
            a, b = a[clear], b[clear]
        return Graph.from_pairs(len(self.points), a, b)

    def message(self, round_: int, names: Sequence[str]) -> Measurements:
        who = np.flatnonzero(self.known)
        points = zip(who.tolist(), self.points[who].tolist(), strict=True)
        return Measurements(OPERATOR, round_, tuple((names[i], tuple(p)) for i, p in points))


def _compared(fleets: Floats, radius: float) -> tuple[Ints, Ints]:
    """Compare all pairs within each fleet."""
    count, size, _ = fleets.shape
    a, b = _pairs(size)
    squares = np.zeros((len(a), count))
    for axis in fleets.T:
        if axis.any():
            apart = axis.take(a, axis=0)
            apart -= axis.take(b, axis=0)
            squares += np.square(apart, out=apart)
    close = np.flatnonzero(np.sqrt(squares, out=squares) <= radius + _SLACK)
    pair = close // count
    firsts = (close - pair * count) * size
    return firsts + a[pair], firsts + b[pair]


@cache
def _pairs(size: int) -> tuple[Ints, ...]:
    return np.triu_indices(size, 1)


@dataclass(frozen=True, eq=False)
class Ranges:
    size: int
    a: Ints
    b: Ints
    distances: Floats  # metres, one for each pair

    @property
    def known(self) -> Bools:
        return np.bincount(np.concatenate([self.a, self.b]), minlength=self.size) > 0

    @property
    def widest(self) -> float:
        return float(self.distances.max(initial=0))

    def distances_from(self, robot: int) -> Floats:
        apart, ours = np.full(self.size, np.nan), (self.a == robot) | (self.b == robot)
        apart[(self.a + self.b - robot)[ours]] = self.distances[ours]
        return apart

    def within(self, radius: float) -> tuple[Ints, Ints]:
        close = self.distances <= radius + _SLACK
        return self.a[close], self.b[close]

    def graph(self, radius: float) -> Graph:
        return Graph.from_pairs(self.size, *self.within(radius))

    def message(self, round_: int, names: Sequence[str]) -> Measurements:
        rows = zip(self.a.tolist(), self.b.tolist(), self.distances.tolist(), strict=True)
        return Measurements(
            OPERATOR, round_, (), tuple((names[a], names[b], d) for a, b, d in rows)
        )


Snapshot = Positions | Ranges


def from_message(
    message: Measurements, places: Mapping[str, int], obstacles: Sequence[Obstacle]
) -> Snapshot:
    """Undo ``Snapshot.message``, leaving out robots that are not in ``places``."""
    if message.ranges:
        rows = [(places.get(a, -1), places.get(b, -1), d) for a, b, d in message.ranges]
        table = np.array([row for row in rows if -1 < row[0] != row[1] > -1]).reshape(-1, 3)
        return Ranges(len(places), table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])
    points = np.full((len(places), 3), np.nan)
    for name, point in message.positions:
        if name in places:
            points[places[name]] = point
    return Positions(points, obstacles)


def check_link_count(links: float, cause: str) -> None:
    if links > MAX_LINKS:
        raise InputError(
            f"topology: {cause} gives about {links:,.0f} links a round; the limit is {MAX_LINKS:,}"
        )

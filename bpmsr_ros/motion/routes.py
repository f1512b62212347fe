"""The way round obstacles: shortest paths over their corners.

Nothing is planned ahead. A search looks only at the corners that could lie on the shortest way,
and what it learns of the lines between them is kept for later searches.
"""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Floats, Ints
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.obstacles import Disc, Obstacle, clearance, in_sight

#: Robot radii from an obstacle: where no way leads, where it is slow, and where the corners are.
_BLOCKED, _TIGHT, _CORNERS = 0.7, 1.8, 2.5
_WARY = 1.3
#: Robot radii of detour that are worth it to avoid a tight way.
_DETOUR = 20


class Routes:
    """A ``wary`` robot tries no way between discs that is narrower than it keeps clear."""

    def __init__(self, obstacles: Sequence[Obstacle], radius: float, wary: bool = False) -> None:
        # A grown box has square corners, into which a robot that keeps clear of the box may come.
        margins = [_WARY if wary and isinstance(o, Disc) else _BLOCKED for o in obstacles]
        self._blocked = tuple(o.grown(m * radius) for o, m in zip(obstacles, margins, strict=True))
        self._tight = tuple(obstacle.grown(_TIGHT * radius) for obstacle in obstacles)
        self._detour = _DETOUR * radius
        rings = [obstacle.grown(_CORNERS * radius).corners() for obstacle in obstacles]
        corners = np.concatenate([np.empty((0, 2)), *rings])
        self._corners = corners[clearance(corners, obstacles) > radius]
        self._between = np.empty((len(self._corners),) * 2)
        self._measured = np.zeros(len(self._corners), dtype=bool)

    def aim(self, points: Floats, goals: Floats) -> tuple[Floats, Floats]:
        """Return for each point a target as far as its goal, in the direction to set out in.

        Also return the corner that each heads for, or NaN where it goes straight.
        """
        targets, heads_for = goals.copy(), np.full(goals.shape, np.nan)
        rows = np.flatnonzero(~in_sight(points, goals, self._tight))
        if not len(rows) or not len(self._corners):
            return targets, heads_for
        straight = self._costs(points[rows], goals[rows])
        costs = self._search(points[rows], goals[rows], straight)
        shorter = costs.min(axis=1) < straight
        rows, costs = rows[shorter], costs[shorter]
        heads_for[rows] = self._corners[costs.argmin(axis=1)]
        way = heads_for[rows] - points[rows]
        targets[rows] = points[rows] + way * (costs.min(axis=1) / lengths(way))[:, None]
        return targets, heads_for

    def _search(self, points: Floats, goals: Floats, straight: Floats) -> Floats:
        """Return the cost of each point's way by each first corner; exact for the cheapest.

        This is A*, from the goals backwards, for all points at once.
        """
        least = lengths(self._corners - points[:, None])
        # No way by a corner is shorter than the two straight lines through it.
        useful = least + lengths(self._corners - goals[:, None]) < straight[:, None]
        rows, corners = np.nonzero(useful)
        first, onward = np.full((2, *least.shape), np.inf)
        first[useful] = self._costs(points[rows], self._corners[corners])
        first[first < 1e-3] = np.inf
        onward[useful] = self._costs(self._corners[corners], goals[rows])
        # A point that can set out for no corner has nothing to search for.
        least[~useful | np.isinf(first).all(axis=1, keepdims=True)] = np.inf
        while True:
            hopes, best = least + onward, np.minimum((first + onward).min(axis=1), straight)
            rows = np.flatnonzero(hopes.min(axis=1) < best)
            if not len(rows):
                return np.asarray(first + onward)
            corners = hopes[rows].argmin(axis=1)
            least[rows, corners] = np.inf
            through = onward[rows, corners, None] + self._from(corners)
            onward[rows] = np.minimum(onward[rows], through)

    def _from(self, corners: Ints) -> Floats:
        """Return the cost of going straight from each of these corners to every corner."""
        for corner in set(corners[~self._measured[corners]].tolist()):
            start = np.broadcast_to(self._corners[corner], self._corners.shape)
            self._between[corner], self._measured[corner] = self._costs(start, self._corners), True
        return np.asarray(self._between[corners])

    def _costs(self, a: Floats, b: Floats) -> Floats:
        """Return the cost in metres of going straight from each of ``a`` to its ``b``."""
        costs, tight = lengths(a - b), np.flatnonzero(~in_sight(a, b, self._tight))
        costs[tight] += np.where(in_sight(a[tight], b[tight], self._blocked), self._detour, np.inf)
        return costs

"""The way round obstacles: shortest paths over their corners."""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.obstacles import Obstacle, clearance, in_sight

#: Robot radii from an obstacle: where no way leads, where it is slow, and where the corners are.
_BLOCKED, _TIGHT, _CORNERS = 0.7, 1.8, 2.5
#: Robot radii of detour that are worth it to avoid a tight way.
_DETOUR = 20


class Routes:
    def __init__(self, obstacles: Sequence[Obstacle], radius: float) -> None:
        self._blocked = [obstacle.grown(_BLOCKED * radius) for obstacle in obstacles]
        self._tight = [obstacle.grown(_TIGHT * radius) for obstacle in obstacles]
        self._detour = _DETOUR * radius
        rings = [obstacle.grown(_CORNERS * radius).corners() for obstacle in obstacles]
        corners = np.concatenate([np.empty((0, 2)), *rings])
        self._corners = corners[clearance(corners, obstacles) > radius]
        self._between = self._costs(self._corners, self._corners)
        for via in range(len(self._corners)):
            onward = self._between[:, via, None] + self._between[via]
            self._between = np.minimum(self._between, onward)

    def aim(self, points: Floats, goals: Floats) -> Floats:
        """Return for each point a target as far as its goal, in the direction to set out in."""
        targets = goals.copy()
        for robot in np.flatnonzero(~in_sight(points, goals, self._tight)):
            point, goal = points[robot, None], goals[robot, None]
            first, last = self._costs(np.concatenate([point, goal]), self._corners)
            costs = first + (self._between + last).min(axis=1, initial=np.inf)
            costs[first < 1e-3] = np.inf
            if costs.min(initial=np.inf) < self._costs(point, goal)[0, 0]:
                way = self._corners[costs.argmin()] - points[robot]
                targets[robot] = points[robot] + way * (costs.min() / np.linalg.norm(way))
        return targets

    def _costs(self, starts: Floats, ends: Floats) -> Floats:
        """Return the cost in metres of going straight from each start to each end."""
        a, b = starts.repeat(len(ends), axis=0), np.tile(ends, (len(starts), 1))
        costs = np.linalg.norm(a - b, axis=1) + self._detour * ~in_sight(a, b, self._tight)
        costs[~in_sight(a, b, self._blocked)] = np.inf
        return np.asarray(costs.reshape(len(starts), len(ends)))

"""The way round obstacles: shortest paths over their corners."""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.obstacles import Obstacle, clearance, in_sight


class Routes:
    def __init__(self, obstacles: Sequence[Obstacle], radius: float) -> None:
        # A robot that skirts an obstacle must still see out, and the corners must lie wider yet.
        self._hulls = [obstacle.grown(0.7 * radius) for obstacle in obstacles]
        rings = [obstacle.grown(2.5 * radius).corners() for obstacle in obstacles]
        corners = np.concatenate([np.empty((0, 2)), *rings])
        self._corners = corners[clearance(corners, obstacles) > radius]
        self._between = self._legs(self._corners)
        for via in range(len(self._corners)):
            onward = self._between[:, via, None] + self._between[via]
            self._between = np.minimum(self._between, onward)
        self._reach = radius

    def aim(self, points: Floats, goals: Floats) -> Floats:
        """Return for each point a target as far as its goal, in the direction to set out in."""
        targets = goals.copy()
        for robot in np.flatnonzero(~in_sight(points, goals, self._hulls)):
            first, last = self._legs(np.array([points[robot], goals[robot]]))
            first[first < self._reach] = np.inf
            lengths = first + (self._between + last).min(axis=1, initial=np.inf)
            if np.isfinite(lengths).any():
                best = lengths.argmin()
                way = (self._corners[best] - points[robot]) / first[best]
                targets[robot] = points[robot] + way * lengths[best]
        return targets

    def _legs(self, points: Floats) -> Floats:
        """Return the distance from each point to each corner; infinite where it is hidden."""
        count = len(self._corners)
        a, b = points.repeat(count, axis=0), np.tile(self._corners, (len(points), 1))
        legs = np.where(in_sight(a, b, self._hulls), np.linalg.norm(a - b, axis=1), np.inf)
        return legs.reshape(len(points), count)

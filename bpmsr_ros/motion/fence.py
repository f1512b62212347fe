"""The region outside which no goal is followed."""

import math
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.obstacles import Disc, Obstacle


@dataclass(frozen=True)
class Fence:
    floor: Obstacle | None = None  # a disc or a box; None is everywhere
    heights: tuple[float, float] = (-math.inf, math.inf)

    def holds(self, points: Floats) -> Bools:
        """Tell which of the points, (robots, 2 or 3), are within it."""
        low, high = self.heights
        inside = ((points[:, 2:] >= low) & (points[:, 2:] <= high)).all(axis=1)
        if self.floor is None:
            return np.asarray(inside)
        off = points[:, :2] - self.floor.center
        if isinstance(self.floor, Disc):
            return np.asarray(inside & (lengths(off) <= self.floor.radius))
        return np.asarray(inside & (2 * np.abs(off) <= self.floor.size).all(axis=1))

"""Obstacles on the floor: discs and axis-aligned boxes, of unlimited height."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats


@dataclass(frozen=True)
class Disc:
    center: tuple[float, float]
    radius: float

    def crosses(self, a: Floats, b: Floats) -> Bools:
        """Tell which of the segments from ``a`` to ``b``, each (m, 2), pass through it."""
        along, to_center = b - a, np.array(self.center) - a
        length = np.maximum((along * along).sum(axis=1), 1e-300)
        share = np.clip((to_center * along).sum(axis=1) / length, 0, 1)
        miss = to_center - share[:, None] * along
        return np.asarray((miss * miss).sum(axis=1) < self.radius**2)

    def nearest(self, points: Floats) -> Floats:
        """Return its nearest point to each of ``points``; one inside is its own nearest."""
        away = points - np.array(self.center)
        distance = np.linalg.norm(away, axis=1, keepdims=True)
        return np.array(self.center) + away * (self.radius / np.maximum(distance, self.radius))

    def grown(self, margin: float) -> "Disc":
        return Disc(self.center, self.radius + margin)

    def corners(self) -> Floats:
        """Return the corners of an octagon around it."""
        angles = np.arange(8) * np.pi / 4
        rim = np.column_stack([np.cos(angles), np.sin(angles)]) * self.radius / np.cos(np.pi / 8)
        return np.array(self.center) + rim


@dataclass(frozen=True)
class Box:
    center: tuple[float, float]
    size: tuple[float, float]

    def crosses(self, a: Floats, b: Floats) -> Bools:
        """Tell which of the segments from ``a`` to ``b``, each (m, 2), pass through it."""
        # A segment misses a box if an axis of the box, or the segment's normal, separates them.
        half, reach = np.array(self.size) / 2, (b - a) / 2
        middle = (a + b) / 2 - np.array(self.center)
        overlaps = (np.abs(middle) < half + np.abs(reach)).all(axis=1)
        aside = np.abs(middle[:, 0] * reach[:, 1] - middle[:, 1] * reach[:, 0])
        return np.asarray(overlaps & (aside <= np.abs(reach[:, ::-1]) @ half))

    def nearest(self, points: Floats) -> Floats:
        """Return its nearest point to each of ``points``; one inside is its own nearest."""
        center, half = np.array(self.center), np.array(self.size) / 2
        return np.clip(points, center - half, center + half)

    def grown(self, margin: float) -> "Box":
        return Box(self.center, (self.size[0] + 2 * margin, self.size[1] + 2 * margin))

    def corners(self) -> Floats:
        signs = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
        return np.array(self.center) + signs * np.array(self.size) / 2


Obstacle = Disc | Box


def clearance(points: Floats, obstacles: Sequence[Obstacle]) -> Floats:
    """Return each point's distance from the nearest obstacle: zero inside, infinite with none."""
    distances = [np.linalg.norm(o.nearest(points) - points, axis=1) for o in obstacles]
    return np.min([np.full(len(points), np.inf), *distances], axis=0)


def in_sight(a: Floats, b: Floats, obstacles: Sequence[Obstacle]) -> Bools:
    """Tell which of the segments from ``a`` to ``b`` cross no obstacle."""
    clear = np.ones(len(a), dtype=bool)
    for obstacle in obstacles:
        clear &= ~obstacle.crosses(a, b)
    return clear

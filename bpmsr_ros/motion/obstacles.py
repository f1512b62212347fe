"""Obstacles on the floor: discs and axis-aligned boxes, of unlimited height."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.motion.neighbors import lengths

#: Up to this many obstacles, trying each in turn is quicker than picking the likely ones first.
_FEW = 4
#: Pairs of a segment and an obstacle that are looked at together, which bounds the memory.
_CHUNK = 200_000


@dataclass(frozen=True)
class Disc:
    center: tuple[float, float]
    radius: float

    @property
    def width(self) -> float:
        return 2 * self.radius

    def crosses(self, a: Floats, b: Floats) -> Bools:
        """Tell which of the segments from ``a`` to ``b``, each (m, 2), pass through it."""
        return _cross_discs(a, b, np.array(self.center), np.array(self.radius))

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

    @property
    def width(self) -> float:
        """Its longer side."""
        return max(self.size)

    def crosses(self, a: Floats, b: Floats) -> Bools:
        """Tell which of the segments from ``a`` to ``b``, each (m, 2), pass through it."""
        return _cross_boxes(a, b, np.array(self.center), np.array(self.size) / 2)

    def grown(self, margin: float) -> "Box":
        return Box(self.center, (self.size[0] + 2 * margin, self.size[1] + 2 * margin))

    def corners(self) -> Floats:
        signs = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
        return np.array(self.center) + signs * np.array(self.size) / 2


Obstacle = Disc | Box


def ways_to(points: Floats, obstacles: Sequence[Obstacle]) -> Floats:
    """Return the shortest way from each point to each obstacle, (m, obstacles, 2); zero inside."""
    centers, halves, radii = _as_arrays(tuple(obstacles))
    to_core = centers - points[:, None]
    to_core -= np.clip(to_core, -halves, halves)
    share = 1 - radii / np.maximum(lengths(to_core), np.maximum(radii, 1e-300))
    return np.asarray(to_core * share[..., None])


def clearance(points: Floats, obstacles: Sequence[Obstacle]) -> Floats:
    """Return each point's distance from the nearest obstacle: zero inside, infinite with none."""
    return np.asarray(lengths(ways_to(points, obstacles)).min(axis=1, initial=np.inf))


def in_sight(a: Floats, b: Floats, obstacles: Sequence[Obstacle]) -> Bools:
    """Tell which of the segments from ``a`` to ``b`` cross no obstacle."""
    clear = np.ones(len(a), dtype=bool)
    if len(obstacles) <= _FEW:
        for obstacle in obstacles:
            clear &= ~obstacle.crosses(a, b)
        return clear
    arrays, size = _as_arrays(tuple(obstacles)), _CHUNK // len(obstacles)
    for first in range(0, len(a), size):
        part = slice(first, first + size)
        clear[part] = _miss_all(a[part], b[part], *arrays)
    return clear


@lru_cache(maxsize=8)
def _as_arrays(obstacles: tuple[Obstacle, ...]) -> tuple[Floats, Floats, Floats]:
    """Return centres, half sizes and radii. A disc has no size, and a box no radius."""
    rows = [
        (*o.center, 0, 0, o.radius) if isinstance(o, Disc) else (*o.center, *o.size, 0)
        for o in obstacles
    ]
    table = np.array(rows, dtype=float).reshape(-1, 5)
    return table[:, :2], table[:, 2:4] / 2, table[:, 4]


def _miss_all(a: Floats, b: Floats, centers: Floats, halves: Floats, radii: Floats) -> Bools:
    # Only the few obstacles that come near a segment's line need the exact test.
    along = b - a
    normals = along[:, ::-1] * [1, -1] / np.maximum(lengths(along), 1e-300)[:, None]
    aside = normals @ centers.T
    aside -= (normals * a).sum(axis=1, keepdims=True)
    segments, which = np.nonzero(np.abs(aside) <= lengths(halves) + radii + 1e-6)
    clear, is_disc = np.ones(len(a), dtype=bool), radii[which] > 0
    for kind, cross, sizes in ((is_disc, _cross_discs, radii), (~is_disc, _cross_boxes, halves)):
        rows, theirs = segments[kind], which[kind]
        clear[rows[cross(a[rows], b[rows], centers[theirs], sizes[theirs])]] = False
    return clear


def _cross_discs(a: Floats, b: Floats, centers: Floats, radii: Floats) -> Bools:
    along, to_center = b - a, centers - a
    length = np.maximum((along * along).sum(axis=1), 1e-300)
    share = np.clip((to_center * along).sum(axis=1) / length, 0, 1)
    miss = to_center - share[:, None] * along
    return np.asarray((miss * miss).sum(axis=1) < radii**2)


def _cross_boxes(a: Floats, b: Floats, centers: Floats, halves: Floats) -> Bools:
    # A segment misses a box if an axis of the box, or the segment's normal, separates them.
    (x, y), (dx, dy) = ((a + b) / 2 - centers).T, ((b - a) / 2).T
    wide, deep, run, rise = halves[..., 0], halves[..., 1], np.abs(dx), np.abs(dy)
    overlaps = (np.abs(x) < wide + run) & (np.abs(y) < deep + rise)
    return np.asarray(overlaps & (np.abs(x * dy - y * dx) <= rise * wide + run * deep))

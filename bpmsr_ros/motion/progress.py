"""Telling how long something has stayed where it is."""

import numpy as np

from bpmsr_ros.arrays import Floats, Ints
from bpmsr_ros.motion.neighbors import lengths


class Standstill:
    """Watches a point for each of ``count`` robots. Less than ``step`` metres is no move."""

    def __init__(self, count: int, step: float) -> None:
        self._step = step
        self._anchors = np.full((count, 3), np.inf)
        self._seconds = np.zeros(count)

    def note(self, who: Ints, points: Floats, seconds: float) -> Floats:
        """Take the points of ``who``, ``seconds`` after the last; return how long each stood."""
        size = points.shape[1]
        moved = lengths(points - self._anchors[who, :size]) > self._step
        self._anchors[who[moved], :size] = points[moved]
        self._seconds[who] = np.where(moved, 0, self._seconds[who] + seconds)
        return np.asarray(self._seconds[who])

    def restart(self, who: Ints) -> None:
        self._seconds[who] = 0

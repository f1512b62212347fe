"""Link keeping at walls: the estimates cross first, and the robots follow.

No formation keeps its lines of sight while it files through a gap, and a follower that is cut off
stops at the last estimate that it had. So while a wall parts the formation's places, a robot stops
short of losing sight of a partner, and the estimates move on over links that are whole. Once they
are past the wall, a follower that is cut off drives through all the same, and finds its partners
waiting on the other side.
"""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.keeper import Rules, Ties
from bpmsr_ros.motion.kinematics import placed
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.obstacles import Obstacle, clearance, in_sight
from bpmsr_ros.motion.progress import Standstill

#: The share of the range from which an obstacle is a wall. Anything less cuts few links, briefly.
_WALL = 0.2
#: Seconds that the other robots' estimates are given to follow a robot's own.
_SETTLING = 10.0
#: Lookaheads from a wall within which a robot may block the way past it.
_DOORWAY = 4


class Walls:
    """``lookahead`` is the metres before the end of its sight at which a robot stops."""

    def __init__(
        self, obstacles: Sequence[Obstacle], offsets: Floats, rules: Rules, lookahead: float
    ) -> None:
        self._walls = tuple(o for o in obstacles if o.width >= _WALL * rules.radius)
        self._lookahead, self._radius = lookahead, rules.radius
        # The outermost places in eight directions stand for the whole formation.
        angles = np.arange(8) * np.pi / 4 + np.pi / 8
        extents = offsets[:, :2] @ np.array([np.cos(angles), np.sin(angles)])
        self._outline = offsets[np.unique(extents.argmax(axis=0))]
        self._since_parted, self._since_behind = np.full((2, len(offsets)), np.inf)
        self._resting = Standstill(len(offsets), rules.step)

    def __bool__(self) -> bool:
        return bool(self._walls)

    def crossing(self, who: Ints, estimates: Floats, goals: Floats, seconds: float) -> Bools:
        """Tell whose fleet, by its own estimate, may still be getting its estimates across."""
        parted = self._parted(goals, estimates)
        # The estimates of the others lag, so it waits a little longer than its own would need.
        self._since_parted[who] = np.where(parted, 0, self._since_parted[who] + seconds)
        # With an estimate at rest, there is nothing more to wait for.
        resting = self._resting.note(who, goals, seconds)
        return np.asarray(np.maximum(self._since_parted[who], resting) < _SETTLING)

    def passing(self, who: Ints, points: Floats, estimates: Floats, seconds: float) -> Bools:
        """Tell who has yet to get past a wall to the formation, and clear of the way out."""
        behind = self._parted(points, estimates)
        self._since_behind[who] = since = np.where(behind, 0, self._since_behind[who] + seconds)
        near = clearance(points[:, :2], self._walls) < _DOORWAY * self._lookahead
        return np.asarray(behind | (near & (since < _SETTLING)))

    def hidden(self, points: Floats, ties: Ties) -> Bools:
        """Tell which partners are behind a wall."""
        return ~self._sees(points, ties.partners)

    def would_lose(self, points: Floats, velocities: Floats, ties: Ties) -> Bools:
        """Tell who is about to lose sight of a partner, or to leave one that it does not await."""
        ways = velocities / np.maximum(lengths(velocities), 1e-9)[:, None]
        ahead = points + self._lookahead * ways
        leaves = ~ties.awaited & (lengths(ties.partners - ahead[:, None]) > self._radius)
        linked = ties.in_range & self._sees(points, ties.partners)
        return np.asarray((linked & (leaves | ~self._sees(ahead, ties.partners))).any(axis=1))

    def _parted(self, points: Floats, estimates: Floats) -> Bools:
        """Tell from which points a wall hides part of the formation, as each estimate places it."""
        outlines = placed(self._outline, estimates[:, None])
        return np.asarray(~self._sees(points, outlines).all(axis=1))

    def _sees(self, points: Floats, others: Floats) -> Bools:
        starts = points[:, :2].repeat(others.shape[1], axis=0)
        clear = in_sight(starts, others[..., :2].reshape(-1, 2), self._walls)
        return clear.reshape(others.shape[:2])

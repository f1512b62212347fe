"""Getting on in a crowd: who goes first through a passage, and on which side to pass."""

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.limits import Limits
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.progress import Standstill
from bpmsr_ros.motion.surroundings import CONTACT, Surroundings, avoid

#: Robot radii between centres that a robot leaves to one with the right of way.
_HEADWAY = 3.5
#: Metres a second by which it backs off for each metre that it is nearer than that.
_YIELD = 2.0
#: Robot radii within which a robot behind is waiting to get by.
_PRESSING = 4.5
#: Seconds of being stuck after which a robot tries the other side.
_STUCK = 3.0


class Crowd:
    """What each of ``count`` robots remembers of being stuck. No robot's entry reads another's."""

    def __init__(self, count: int, radius: float) -> None:
        self._radius = radius
        self._sides = np.ones(count)
        self._stuck = Standstill(count, radius)

    def steer(
        self,
        who: Ints,
        points: Floats,
        wanted: Floats,
        around: Surroundings,
        to_goal: Floats,
        to_corner: Floats,
        seconds: float,
    ) -> Floats:
        """Return velocities that queue and pass. ``to_corner`` is NaN where the way is straight."""
        limits = around.limits
        # Robots that press on alike wedge each other into an arch before a gap. The one that is
        # nearest to the corner goes first, and the others leave it room.
        left = lengths(to_corner[:, None] - around.ways[..., :2])
        first = around.is_robot & (left < lengths(to_corner)[:, None])
        headway = _YIELD * (around.distances - _HEADWAY * self._radius)
        speeds = np.where(first, np.minimum(limits.speeds, headway), limits.speeds)
        limits = Limits(limits.directions, speeds)

        blocked = ((limits.excess(wanted) > 0) & around.is_robot).any(axis=1)
        tired = self._stuck.note(who, points, seconds) > _STUCK
        self._sides[who] = np.where(blocked, self._sides[who] * np.where(tired, -1, 1), 1)
        self._stuck.restart(who[tired | ~blocked])
        # There is no way round a robot that stands on the goal, so it waits beside that one.
        on_goal = lengths(to_goal[:, None] - around.ways) < CONTACT * self._radius
        return avoid(wanted, limits, (around.is_robot & ~on_goal) * self._sides[who, None])

    def pressed(self, wanted: Floats, around: Surroundings) -> Bools:
        """Tell who has a robot close behind it."""
        behind = np.einsum("rld,rd->rl", around.ways, wanted) < 0
        close = around.is_robot & (around.distances < _PRESSING * self._radius)
        return np.asarray((behind & close).any(axis=1))

"""Getting on in a crowd: who goes first through a passage, and on which side to pass."""

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.kinematics import capped, rotate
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
#: Robot radii between centres within which a robot makes room for another.
ELBOW = 3.0
#: Seconds of being stuck after which a robot tries the other side.
_STUCK = 3.0
#: Radians from its course at which a wedged robot backs out, and the most seconds that it goes on.
_BACK_OUT, _LONGEST_DETOUR = 2.0, 3.0


class Crowd:
    """What each of ``count`` robots remembers of being stuck. No robot's entry reads another's.

    ``give`` is the metres by which a robot leaves its place to let another squeeze by.
    """

    def __init__(self, count: int, radius: float, give: float) -> None:
        self._radius, self._give = radius, give
        self._sides = np.ones(count)
        self._stuck = Standstill(count, radius)
        #: Seconds: of its last detour since it was at its goal, and those left of it.
        self._detour, self._left = np.zeros((2, count))

    def room(self, around: Surroundings) -> Floats:
        """Return how far each robot shifts its goal, away from those that nearly touch it."""
        if not self._give:
            return np.zeros_like(around.ways[:, 0])
        squeeze = np.clip(ELBOW * self._radius - around.distances, 0, None) * around.is_robot
        return capped(-2 * np.einsum("rl,rld->rd", squeeze, around.limits.directions), self._give)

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
        keeps_side = blocked | (self._detour[who] > 0)
        self._sides[who] = np.where(keeps_side, self._sides[who] * np.where(tired, -1, 1), 1)
        self._stuck.restart(who[tired | ~blocked])
        # There is no way round a robot that stands on the goal, so it waits beside that one.
        on_goal = lengths(to_goal[:, None] - around.ways) < CONTACT * self._radius
        wedged = tired & blocked & np.isnan(to_corner[:, 0]) & ~on_goal.any(axis=1)
        wanted = self._back_out(who, wanted, wedged, seconds)
        return avoid(wanted, limits, (around.is_robot & ~on_goal) * self._sides[who, None])

    def _back_out(self, who: Ints, wanted: Floats, wedged: Bools, seconds: float) -> Floats:
        """Leave a gap between robots that is too narrow, further each time, to try another."""
        detour = np.where(wanted.any(axis=1), self._detour[who], 0)
        self._detour[who] = detour = np.where(wedged, detour % _LONGEST_DETOUR + 0.75, detour)
        self._left[who] = left = np.where(wedged, detour, self._left[who] - seconds)
        if not (left > 0).any():
            return wanted
        return rotate(wanted, np.where(left > 0, -_BACK_OUT * self._sides[who], 0))

    def pressed(self, wanted: Floats, around: Surroundings) -> Bools:
        """Tell who has a robot close behind it."""
        behind = np.einsum("rld,rd->rl", around.ways, wanted) < 0
        close = around.is_robot & (around.distances < _PRESSING * self._radius)
        return np.asarray((behind & close).any(axis=1))

"""One robot's poses in time: the last that was plausible, and what is wrong with those since."""

import math
from collections import deque
from operator import gt

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, Drive, linear, rotate
from bpmsr_ros.motion.neighbors import lengths

#: The share of its top speeds that a base may really reach.
_OVERSPEED = 1.25
#: Seconds by which a pose may be older than the one before it was, and for which a base coasts.
_LATE, _COAST = 0.25, 0.5
#: Radians by which a heading may be corrected at once. A position may be by a robot's radius.
_SWING = 1.5
#: The share of a top speed at which any base moves.
_URGENT = 0.1
#: A leg is as long as a second at top speed, and wrong below this cosine to what was commanded.
_LEG, _OFF_COURSE = 1.0, 0.25
#: Seconds over which poses are compared.
_LONGEST_TRAIL = 1.0
#: Metres and radians. A pose that has changed by less has not changed.
_SAME = 1e-3
#: The same where poses are noisy, and the seconds at top speed in which any base gets further.
_NOISE, _STRAIN = (0.05, 0.1), 3.0
#: Seconds that a base may take to get going.
_SLUGGISH = 0.5


class Track:
    """Another robot may have driven for as long as it was not seen."""

    def __init__(self, drive: Drive, checks_jumps: bool) -> None:
        self._drive, self._checks_jumps = drive, checks_jumps
        self.pose: Floats | None = None
        self.time, self._stamp, self._jumped = -math.inf, 0.0, -math.inf
        #: Why the latest pose was not taken: "invalid", "jump", or nothing.
        self.fault = ""
        self._trail = deque[tuple[Floats, float, float]](maxlen=round(_LONGEST_TRAIL / _LATE))

    def see(self, pose: Floats, stamp: float, now: float) -> bool:
        """Return whether the pose was taken."""
        self.fault = "" if np.isfinite(pose).all() else "invalid"
        if self._checks_jumps and not self.fault and self.pose is not None and now >= self.time:
            if not self._can(*_change(self.pose, pose), _since(self.time, self._stamp, now, stamp)):
                self.fault = "jump"
            else:
                self._look_back(pose, stamp, now)
            # Poses must stay plausible for a while, or a slow jump would be taken in steps.
            self._jumped = now if self.fault else self._jumped
            self.fault = "jump" if 0 <= now - self._jumped < _COAST else ""
        if not self.fault:
            self.pose, self.time, self._stamp = pose, now, stamp
            if self._trail and not 0 <= now - self._trail[-1][1] < _LONGEST_TRAIL:
                self._trail.clear()
            if not self._trail or now - self._trail[-1][1] >= _LATE:
                self._trail.append((pose, now, stamp))
        return not self.fault

    def _look_back(self, pose: Floats, stamp: float, now: float) -> None:
        """A filter spreads a jump over many messages, each of which is plausible by itself."""
        for before, then, stamped in self._trail:
            if not Track._can(self, *_change(before, pose), _since(then, stamped, now, stamp)):
                self._go_back(before, then, stamped)
                return

    def _go_back(self, pose: Floats, time: float, stamp: float) -> None:
        self.fault, self.pose, self.time, self._stamp = "jump", pose, time, stamp
        self._trail.clear()

    def _can(self, way: float, turn: float, seconds: float) -> bool:
        """Tell whether the robot can have moved and turned so far since its last pose."""
        return way <= _OVERSPEED * self._drive.max_speed * (seconds + _LATE) + self._drive.radius


class OwnTrack(Track):
    """A robot knows how it was driven, so no wait makes a far pose plausible."""

    def __init__(self, drive: Drive, checks_jumps: bool) -> None:
        super().__init__(drive, checks_jumps)
        self._rest: Floats | None = None
        self._in_motion = False
        #: Since the pose last changed: seconds of any command, and of one that moves every base.
        self._driven = self._urged = 0.0
        #: Where it last was beyond doubt of noise, and the seconds at top speed commanded since.
        self._spot: Floats | None = None
        self._strain = 0.0
        #: Where the present leg began, and how far it has been told to go since.
        self._leg: tuple[Floats, Floats] | None = None
        self._wrong_legs = 0

    @property
    def is_astray(self) -> bool:
        """It goes another way than it is told, as with a heading that is wrong throughout."""
        # One such leg may be momentum.
        return self._wrong_legs > 1

    def is_frozen(self, timeout: float) -> bool:
        return self._urged > timeout + _SLUGGISH or self._strain > timeout + _STRAIN

    def thaw(self) -> None:
        """Give a base that did not move another try."""
        self._urged = self._strain = 0.0

    def see(self, pose: Floats, stamp: float, now: float) -> bool:
        taken = super().see(pose, stamp, now)
        if taken and (self._rest is None or max(_change(self._rest, pose)) > _SAME):
            self._rest, self._driven, self._urged = pose, 0.0, 0.0
        if taken and (self._spot is None or any(map(gt, _change(self._spot, pose), _NOISE))):
            self._spot, self._strain = pose, 0.0
        return taken

    def command(self, moves: bool, seconds: float, twist: Floats | None = None) -> None:
        """Note a new command, ``seconds`` after the last. A planner's has no ``twist``."""
        self._driven += seconds * self._in_motion
        self._in_motion = moves
        if twist is None or self.pose is None or self._drive.effort(twist) < _URGENT:
            self._leg = None
            return
        # A stall of this node's own says nothing about the pose.
        seconds = min(seconds, 2 * CONTROL_PERIOD)
        self._urged += seconds
        self._strain += seconds * self._drive.effort(twist)
        here = linear(self.pose)
        start, told = self._leg or (here, np.zeros_like(here))
        told, gone = told + rotate(linear(twist), self.pose[2]) * seconds, here - start
        self._leg = start, told
        if (length := lengths(told)) > _LEG * self._drive.max_speed:
            wrong = (
                lengths(gone) > length / 2 and gone @ told < _OFF_COURSE * lengths(gone) * length
            )
            self._leg, self._wrong_legs = None, self._wrong_legs + 1 if wrong else 0

    def _go_back(self, pose: Floats, time: float, stamp: float) -> None:
        self._driven += (self.time - time) * self._in_motion
        super()._go_back(pose, time, stamp)

    def _can(self, way: float, turn: float, seconds: float) -> bool:
        driven = self._driven + seconds * self._in_motion
        coasted = 0 if self._in_motion else min(seconds, _COAST)
        turns = turn <= max(_OVERSPEED * self._drive.max_turn_rate * driven, _SWING)
        return turns and super()._can(way, turn, driven + coasted)


def _since(then: float, stamped: float, now: float, stamp: float) -> float:
    """Messages come in bursts, and then only their stamps tell how far apart they were."""
    return max(now - then, stamp - stamped)


def _change(before: Floats, after: Floats) -> tuple[float, float]:
    x, y, turn, *z = (after - before).tolist()
    return math.hypot(x, y, *z), abs(math.remainder(turn, math.tau))

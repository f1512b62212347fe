"""One robot's poses in time: the last that was plausible, and what is wrong with those since."""

import math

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
#: Metres and radians. A pose that has changed by less has not changed.
_SAME = 1e-3


class Track:
    """Another robot may have driven for as long as it was not seen."""

    def __init__(self, drive: Drive, checks_jumps: bool) -> None:
        self._drive, self._checks_jumps = drive, checks_jumps
        self.pose: Floats | None = None
        self.time, self._stamp = -math.inf, 0.0
        #: Why the latest pose was not taken: "invalid", "jump", or nothing.
        self.fault = ""

    def see(self, pose: Floats, stamp: float, now: float) -> bool:
        """Return whether the pose was taken."""
        self.fault = "" if np.isfinite(pose).all() else "invalid"
        if self._checks_jumps and not self.fault and self.pose is not None and now >= self.time:
            # Messages come in bursts, and then only their stamps tell how far apart they were.
            seconds = max(now - self.time, stamp - self._stamp)
            self.fault = "" if self._can(*_change(self.pose, pose), seconds) else "jump"
        if not self.fault:
            self.pose, self.time, self._stamp = pose, now, stamp
        return not self.fault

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
        self._driven = self.urged = 0.0
        #: Where the present leg began, and how far it has been told to go since.
        self._leg: tuple[Floats, Floats] | None = None
        self._wrong_legs = 0

    @property
    def is_astray(self) -> bool:
        """It goes another way than it is told, as with a heading that is wrong throughout."""
        # One such leg may be momentum.
        return self._wrong_legs > 1

    def see(self, pose: Floats, stamp: float, now: float) -> bool:
        taken = super().see(pose, stamp, now)
        if taken and (self._rest is None or max(_change(self._rest, pose)) > _SAME):
            self._rest, self._driven, self.urged = pose, 0.0, 0.0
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
        self.urged += seconds
        here = linear(self.pose)
        start, told = self._leg or (here, np.zeros_like(here))
        told, gone = told + rotate(linear(twist), self.pose[2]) * seconds, here - start
        self._leg = start, told
        if (length := lengths(told)) > _LEG * self._drive.max_speed:
            wrong = (
                lengths(gone) > length / 2 and gone @ told < _OFF_COURSE * lengths(gone) * length
            )
            self._leg, self._wrong_legs = None, self._wrong_legs + 1 if wrong else 0

    def _can(self, way: float, turn: float, seconds: float) -> bool:
        driven = self._driven + seconds * self._in_motion
        coasted = 0 if self._in_motion else min(seconds, _COAST)
        turns = turn <= max(_OVERSPEED * self._drive.max_turn_rate * driven, _SWING)
        return turns and super()._can(way, turn, driven + coasted)


def _change(before: Floats, after: Floats) -> tuple[float, float]:
    x, y, turn, *z = (after - before).tolist()
    return math.hypot(x, y, *z), abs(math.remainder(turn, math.tau))

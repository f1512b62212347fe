"""One robot's driving: the latest poses and estimate in, a command out, and in doubt a halt."""

import math

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.controller import Controller, Intent
from bpmsr_ros.motion.fence import Fence
from bpmsr_ros.motion.halts import POSE_FAULTS, Halt
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, joined, placed
from bpmsr_ros.motion.lookout import Lookout
from bpmsr_ros.motion.neighbors import lengths

#: The share of its top speeds below which a robot is idle.
_IDLE = 0.001


class Pilot:
    """``timeouts`` are the seconds after which the estimate, and any neighbour list, are stale."""

    def __init__(
        self,
        lookout: Lookout,
        controller: Controller,
        offset: Floats,
        fence: Fence,
        timeouts: dict[str, float],
    ) -> None:
        self.lookout, self._controller, self._offset = lookout, controller, offset
        self._fence, self._timeouts = fence, timeouts
        #: Set while the operator's stop holds.
        self.stopped = False
        #: Whether anything listens to its commands.
        self.connected = True
        #: Why it stood still at the last command, if it had to.
        self.halt: Halt | None = Halt("odometry")
        self._estimate, self._cooperates = np.zeros(0), True
        self._commanded = math.inf
        self._times = dict.fromkeys(timeouts, -math.inf)

    def refresh(self, source: str, now: float) -> None:
        self._times[source] = now

    def aim(self, estimate: tuple[float, ...], now: float, cooperates: bool = True) -> None:
        self._estimate, self._cooperates = np.array(estimate), cooperates
        self.refresh("estimate", now)

    def twist(self, now: float, steady: float) -> Floats:
        """Return the velocity command, which is exactly zero if it is halted or idle."""
        lookout, drive, seconds = self.lookout, self.lookout.post.drive, self._begin(now, steady)
        twist = np.zeros(lookout.size)
        if not self.halt:
            # A pause, or a jump of the clock, is no time spent waiting for a partner.
            waited = min(seconds, 2 * CONTROL_PERIOD)
            intent = Intent(self._estimate[None], np.array([self._cooperates]), waited)
            who, goals = np.array([lookout.post.place]), self._place()[None]
            twist = self._controller.twists(lookout.poses, who, goals, intent)[0]
        moves = drive.effort(twist) > _IDLE
        lookout.own.command(moves, seconds, twist)
        lookout.has_driven |= moves
        return twist if moves else np.zeros_like(twist)

    def goal(self, now: float, steady: float) -> Floats | None:
        """Return the pose for a planner to drive to, or None if it is halted.

        Without a yaw, the heading is that of the way there.
        """
        lookout = self.lookout
        seconds = self._begin(now, steady)
        # A planner may rightly stand still, so a pose that does not change proves nothing.
        lookout.own.command(not self.halt, seconds)
        if self.halt:
            return None
        lookout.has_driven = True
        place, pose = self._place(), lookout.pose
        way = place[:2] - pose[:2]
        heading = (
            math.atan2(way[1], way[0]) if lengths(way) > lookout.post.drive.radius else pose[2]
        )
        turns = len(self._estimate) > len(place)
        return joined(place, np.array(self._estimate[-1] if turns else heading))

    def _place(self) -> Floats:
        return placed(self._offset, self._estimate)

    def _begin(self, now: float, steady: float) -> float:
        """Decide whether to halt, and return the seconds since the last command."""
        seconds, self._commanded = max(now - self._commanded, 0), now
        self.halt = self.lookout.doubt(now, steady)
        # The others must still hear that its readings are wrong.
        if self.stopped and not (self.halt and self.halt.reason in POSE_FAULTS):
            self.halt = Halt("operator")
        for source, then in self._times.items():
            # An input from before the clock jumped back is stale, too.
            if not (self.halt or 0 <= now - then <= self._timeouts[source]):
                self.halt = Halt(source)
        if not (self.halt or self._fence.holds(self._place()[None])[0]):
            self.halt = Halt("fence")
        if not (self.halt or self.connected):
            self.halt = Halt("unheard")
        return seconds

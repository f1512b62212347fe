"""One robot's driving: the latest poses and estimate in, a twist out, and a stop when in doubt."""

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.controller import Controller, Intent
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, compose, placed


class Pilot:
    """``origins`` holds the pose in the world at which each robot's odometry reads zero."""

    def __init__(
        self,
        controller: Controller,
        place: int,
        offset: Floats,
        origins: Floats,
        timeouts: dict[str, float],
    ) -> None:
        self._controller, self._place, self._offset = controller, place, offset
        self._origins, self._timeouts = origins, timeouts
        # A robot that falls silent most likely still stands where it was last seen.
        self._odometry = np.full(origins.shape, np.nan)
        self._estimate, self._cooperates = np.zeros(0), True
        self._commanded = -np.inf
        self._times = dict.fromkeys(timeouts, -np.inf)

    def see(self, place: int, pose: Floats, now: float) -> None:
        if np.isfinite(pose).all():
            self._odometry[place] = pose
            if place == self._place:
                self.refresh("odometry", now)

    def forget(self, place: int) -> None:
        self._odometry[place] = np.nan

    def refresh(self, source: str, now: float) -> None:
        self._times[source] = now

    def aim(self, estimate: tuple[float, ...], now: float, cooperates: bool = True) -> None:
        self._estimate, self._cooperates = np.array(estimate), cooperates
        self.refresh("estimate", now)

    def stale(self, now: float) -> list[str]:
        """Return the inputs that are too old to drive by, or from before the clock jumped back."""
        return [k for k, then in self._times.items() if not 0 <= now - then <= self._timeouts[k]]

    def twist(self, now: float) -> Floats:
        # A pause, or a jump of the clock, is no time spent waiting for a partner.
        seconds = float(np.clip(now - self._commanded, 0, 2 * CONTROL_PERIOD))
        self._commanded = now
        if self.stale(now):
            return np.zeros(self._origins.shape[1])
        poses, goal = compose(self._origins, self._odometry), placed(self._offset, self._estimate)
        intent = Intent(self._estimate[None], np.array([self._cooperates]), seconds)
        twists = self._controller.twists(poses, np.array([self._place]), goal[None], intent)
        return np.asarray(twists[0])

"""Limits on a robot's velocity. Keeping clear and keeping links are both said in these terms."""

from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Floats, Ints

#: Metres a second for each metre of room that is left. Two robots that use up the same room stay
#: within it with 0.2 s of delay.
APPROACH = 0.8


@dataclass(frozen=True, eq=False)
class Limits:
    """Each robot may go along each of its ``directions`` no faster than the speed beside it."""

    directions: Floats  # (robots, limits, 2 or 3): of length one, or zero to limit nothing
    speeds: Floats  # (robots, limits)

    def of(self, rows: Ints) -> "Limits":
        return Limits(self.directions[rows], self.speeds[rows])

    def excess(self, velocities: Floats) -> Floats:
        """Return by how much each robot's velocity exceeds each of its limits."""
        return np.asarray(np.einsum("rld,rd->rl", self.directions, velocities) - self.speeds)

    def share(self, velocities: Floats) -> Floats:
        """Return how much of each velocity, from 0 to 1, keeps all its robot's limits."""
        along = np.einsum("rld,rd->rl", self.directions, velocities)
        shares = np.where(along > self.speeds + 1e-9, self.speeds / np.maximum(along, 1e-9), 1)
        return np.asarray(shares.min(axis=1))

    def top_speeds(self, ways: Floats, bias: float = 0.0) -> Floats:
        """Return the top speed along each of ``ways``, (robots, ways, 2 or 3), of length one.

        With a ``bias``, a way counts as leading that much further into every limit.
        """
        along = ways @ self.directions.transpose(0, 2, 1) + bias
        tops = np.where(along > 1e-9, self.speeds[:, None] / np.maximum(along, 1e-9), np.inf)
        return np.asarray(tops.min(axis=2))

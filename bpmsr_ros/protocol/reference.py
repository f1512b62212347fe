"""The leaders' reference, the paper's f_r, as a function of the round."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from bpmsr_ros.arrays import Floats, Ints
from bpmsr_ros.protocol.draws import uniform
from bpmsr_ros.protocol.messages import Vector


@dataclass(frozen=True)
class Steps:
    rounds: tuple[int, ...]  # ascending, from 0
    values: tuple[Vector, ...]

    def __call__(self, round_: int) -> Vector:
        return self.values[bisect_right(self.rounds, round_) - 1]


@dataclass(frozen=True)
class RandomSteps:
    every: int  # rounds
    low: float
    high: float
    dimension: int
    seed: int

    def __call__(self, round_: int) -> Vector:
        return tuple(self.under(self.seed, round_).tolist())

    def under(self, seed: int | Ints, round_: int) -> Floats:
        """Return its value under another seed, or a row for each in a column of seeds."""
        draws = uniform(seed, "reference", round_ // self.every, np.arange(self.dimension))
        return self.low + (self.high - self.low) * draws


@dataclass(frozen=True)
class Waypoints:
    """Straight lines at a constant speed. It stops at the last point, or loops to the first."""

    points: tuple[Vector, ...]
    stride: float  # distance a round
    loop: bool = False
    wait: int = 0  # rounds at the first point

    def __call__(self, round_: int) -> Vector:
        path = self.points + self.points[:1] if self.loop else self.points
        legs = [(a, b, math.dist(a, b)) for a, b in pairwise(path)]
        left, length = max(round_ - self.wait, 0) * self.stride, math.fsum(leg[2] for leg in legs)
        if self.loop and length > 0:
            left %= length
        for a, b, leg in legs:
            if left < leg:
                return tuple(p + (q - p) * (left / leg) for p, q in zip(a, b, strict=True))
            left -= leg
        return path[-1]


@dataclass(frozen=True)
class TurningLoop:
    """A loop whose last component is a yaw, which each lap leaves ``turn`` radians further on."""

    lap: Waypoints  # back to its first point, and no further
    turn: float

    def __call__(self, round_: int) -> Vector:
        lap = self.lap
        length = math.fsum(math.dist(a, b) for a, b in pairwise(lap.points))
        laps, left = divmod(max(round_ - lap.wait, 0) * lap.stride, length)
        *place, yaw = replace(lap, stride=left, wait=0)(1)
        return (*place, yaw + laps * self.turn)


@dataclass(frozen=True)
class LiveReference:
    """A reference that comes from a topic. Without ROS it stays at ``initial``."""

    topic: str
    type: str
    initial: Vector | None

    def topics(self, prefix: str) -> list[str]:
        """Return where leaders listen: in their fleet's namespace, and on the topic as written."""
        return list(dict.fromkeys([prefix + self.topic, self.topic]))

    def __call__(self, round_: int) -> Vector | None:
        return self.initial


ReferenceSource = Steps | RandomSteps | Waypoints | TurningLoop | LiveReference


def nearest_turn(before: Vector, value: Vector) -> Vector:
    """Return ``value`` with whole turns added to its last component, nearest to ``before``."""
    return (*value[:-1], value[-1] + math.tau * round((before[-1] - value[-1]) / math.tau))


def unwound(reference: ReferenceSource) -> ReferenceSource:
    """Make its last component, a yaw, go the short way round and never jump by a turn.

    Consensus averages plain numbers, so from 3.1 to -3.1 it would swing a fleet through zero.
    """
    if isinstance(reference, Steps):
        return replace(reference, values=tuple(accumulate(reference.values, nearest_turn)))
    if not isinstance(reference, Waypoints):
        return reference
    points = reference.points + reference.points[:1] * reference.loop
    points = tuple(accumulate(points, nearest_turn))
    if reference.loop and (turn := points[-1][-1] - points[0][-1]):
        return TurningLoop(replace(reference, points=points, loop=False), turn)
    return replace(reference, points=points[: len(reference.points)])


def extremes(reference: ReferenceSource) -> list[Vector] | None:
    """Return values whose box holds all that the reference ever is, or None if there is none."""
    if isinstance(reference, RandomSteps):
        return [(bound,) * reference.dimension for bound in (reference.low, reference.high)]
    if isinstance(reference, Steps):
        return list(reference.values)
    return list(reference.points) if isinstance(reference, Waypoints) else None


def sent_in(reference: Callable[[int], Vector | None], round_: int) -> Vector | None:
    """Return what a leader sends in a round: x[0] = reference(0), and x[t+1] = reference(t)."""
    return reference(max(round_ - 1, 0))

"""The leaders' reference, the paper's f_r, as a function of the round."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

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
        draws = uniform(self.seed, "reference", round_ // self.every, np.arange(self.dimension))
        return tuple((self.low + (self.high - self.low) * draws).tolist())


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
class LiveReference:
    """A reference that comes from a topic. Without ROS it stays at ``initial``."""

    topic: str
    type: str
    initial: Vector | None

    def __call__(self, round_: int) -> Vector | None:
        return self.initial


ReferenceSource = Steps | RandomSteps | Waypoints | LiveReference


def sent_in(reference: Callable[[int], Vector | None], round_: int) -> Vector | None:
    """Return what a leader sends in a round: x[0] = reference(0), and x[t+1] = reference(t)."""
    return reference(max(round_ - 1, 0))

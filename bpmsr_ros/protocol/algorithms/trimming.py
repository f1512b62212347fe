"""The trimmed mean of the MSR algorithms: for one robot, and its twin for a whole fleet."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.algorithms.base import Algorithm, Heard
from bpmsr_ros.protocol.messages import Vector


@dataclass(frozen=True)
class Trimming(Algorithm):
    """An algorithm whose update is the trimmed mean."""

    @property
    def trim(self) -> int:
        """Values dropped on each side of one's own."""
        return self.max_adversaries

    def update(self, sent: Vector, received: Sequence[Vector]) -> Vector:
        return trimmed_mean(sent, received, self.trim)

    def update_all(self, own: Floats, table: Floats, heard: Heard) -> Floats:
        return trimmed_means(own, table, heard, self.trim)

    @property
    def moves_on(self) -> int:
        return self.trim + 1

    def furthest(self, own: float, others: float, size: int) -> float:
        return max(own, others)

    @property
    def is_bounded(self) -> bool:
        return self.memory == 1


def trimmed_mean(own: Vector, received: Collection[Vector], trim: int) -> Vector:
    """Drop up to ``trim`` values above one's own and as many below; average the rest with it."""
    result = []
    for mine, column in zip(own, zip(own, *received, strict=True), strict=True):
        values = sorted(column)
        below = min(trim, bisect_left(values, mine))
        above = min(trim, len(values) - bisect_right(values, mine))
        kept = values[below : len(values) - above]
        # The rule jumps at ties, so the last bit matters: ``sum`` adds differently by version.
        total = 0.0
        for value in kept:
            total += value
        result.append(min(max(total / len(kept), kept[0]), kept[-1]))
    return tuple(result)


def trimmed_means(own: Floats, table: Floats, heard: Heard, trim: int) -> Floats:
    """``trimmed_mean`` of each row of ``own``, on the rows of ``table`` that the robot holds."""
    result, bounds = np.empty_like(own), heard.offsets + np.arange(len(own) + 1)
    for axis, mine in enumerate(own.T):
        values = _sorted_by_robot(mine, table[:, axis], heard)
        low, high, dropped = bounds[:-1], bounds[1:] - 1, []
        for _ in range(trim):
            below, above = values[low] < mine, values[high] > mine
            dropped += [low[below], high[above]]
            low, high = low + below, high - above
        for places in dropped:
            values[places] = 0.0
        # bincount adds one by one, in order; sum would add in pairs.
        mean = np.bincount(heard.holders, values) / (high - low + 1)
        result[:, axis] = np.minimum(np.maximum(mean, values[low]), values[high])
    return result


def _sorted_by_robot(own: Floats, column: Floats, heard: Heard) -> Floats:
    """Return each robot's values and its own, ascending, and the robots' end to end.

    One sort of small whole numbers does it for all: the robot, and below that the value's rank.
    """
    column = np.concatenate([column, own])
    order, bits = column.argsort(), len(column).bit_length()
    kind = "int32" if len(own) << bits < 2**31 else "int64"
    ranks = np.empty(len(column), kind)
    ranks[order] = np.arange(len(column))
    keys = np.concatenate([heard.receivers, np.arange(len(own))], dtype=kind)
    keys <<= bits
    keys[: -len(own)] |= ranks.take(heard.sources)
    keys[-len(own) :] |= ranks[-len(own) :]
    keys.sort()
    keys &= (1 << bits) - 1
    return column[order].take(keys)

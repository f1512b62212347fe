"""The trimmed mean of the MSR algorithms: for one robot, and its twin for a whole fleet."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.algorithms.base import Algorithm
from bpmsr_ros.protocol.algorithms.heard import BATCH, Batch, Heard
from bpmsr_ros.protocol.messages import Vector


@dataclass(frozen=True)
class Trimming(Algorithm):
    """An algorithm whose update is the trimmed mean."""

    @property
    def trim(self) -> int:
        """Values dropped on each side of one's own."""
        return self.max_adversaries

    @final
    def update(self, sent: Vector, received: Sequence[Vector]) -> Vector:
        return trimmed_mean(sent, received, self.trim)

    @final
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
    columns = zip(own, *received, strict=True)
    return tuple(mean_of_ascending(sorted(column), column[0], trim) for column in columns)


def mean_of_ascending(values: Sequence[float] | Floats, own: float, trim: int) -> float:
    """Return one component of ``trimmed_mean``. ``own`` is among the ``values``."""
    low, high = 0, len(values) - 1
    for _ in range(trim):
        if values[low] < own:
            low += 1
        if values[high] > own:
            high -= 1
    # The rule jumps at ties, so the last bit matters: ``sum`` adds differently by version.
    total = 0.0
    for place in range(low, high + 1):
        total += values[place]
    mean, least, most = total / (high - low + 1), values[low], values[high]
    return least if mean < least else most if mean > most else mean


def trimmed_means(own: Floats, table: Floats, heard: Heard, trim: int) -> Floats:
    """``trimmed_mean`` of each row of ``own``, on the rows of ``table`` that the robot holds.

    One sort of small whole numbers orders the values of many robots: each number holds a robot,
    and below that the rank of a value.
    """
    result, bits = np.empty_like(own), (len(table) + len(own)).bit_length()
    kind = "int32" if BATCH << bits <= 2**31 else "int64"
    for axis, mine in enumerate(own.T):
        column = np.concatenate([mine, table[:, axis]])
        order, ranks = column.argsort(), np.empty(len(column), kind)
        ranks[order], ascending = np.arange(len(column)), column[order]
        for batch in heard.batches:
            keys = ranks.take(batch.rows)
            keys |= np.left_shift(batch.owners, bits, dtype=kind)
            keys.sort()
            keys &= (1 << bits) - 1
            means = _means(ascending.take(keys), batch, mine[batch.robots], trim)
            result[batch.robots, axis] = means
    return result


def _means(values: Floats, batch: Batch, own: Floats, trim: int) -> Floats:
    """``values`` are the batch's, by robot and then ascending."""
    low, high, dropped = batch.bounds[:-1], batch.bounds[1:] - 1, []
    for _ in range(trim):
        below, above = values[low] < own, values[high] > own
        dropped += [low[below], high[above]]
        low, high = low + below, high - above
    for places in dropped:
        values[places] = 0.0
    # bincount adds one by one, in order; sum would add in pairs.
    mean = np.bincount(batch.holders, values) / (high - low + 1)
    # Not np.clip, which may take either of two zeros that differ in their sign.
    least, most = values[low], values[high]
    return np.where(mean < least, least, np.where(mean > most, most, mean))

"""``protocol.rules.trimmed_mean`` for a whole fleet, equal to it to the bit."""

import numpy as np

from bpmsr_ros.arrays import Floats, Ints

#: Values handled at a time, so that the work stays in the processor's cache.
_CHUNK = 32_768
#: Robots are batched by how many values they hold, so one hub does not widen every row.
_WIDTHS = np.array([8, 16, 24, 32, 48, *(2**power for power in range(6, 22))])


def trimmed_means(
    own: Floats, table: Floats, sources: Ints, starts: Ints, counts: Ints, trim: int
) -> Floats:
    """Update the robots whose states are the rows of ``own``.

    Robot i has received the rows of ``table`` named by ``sources[starts[i]:][:counts[i]]``.
    """
    result = own.copy()
    if not len(sources):
        return result
    columns = np.ascontiguousarray(table.T)
    batch = np.searchsorted(_WIDTHS, counts + 1)
    for which in np.flatnonzero(np.bincount(batch)):
        members = np.flatnonzero(batch == which)
        rank = np.arange(counts[members].max() + 1)
        size = max(1, _CHUNK // len(rank))
        for first in range(0, len(members), size):
            rows = members[first : first + size]
            picked = sources.take(starts[rows, None] + rank, mode="clip")
            unused = rank >= counts[rows, None]
            for axis, column in enumerate(columns):
                values = column.take(picked)
                np.putmask(values, unused, np.inf)
                result[rows, axis] = _mean(values, own[rows, axis], counts[rows] + 1, rank, trim)
    return result


def _mean(values: Floats, own: Floats, held: Ints, rank: Ints, trim: int) -> Floats:
    """Each row of ``values`` is padded with infinity, and its last place is free for ``own``."""
    values[:, -1] = own
    values.sort(axis=1)
    rows = np.arange(len(own))
    low, high = np.zeros_like(held), held - 1
    for _ in range(min(trim, len(rank))):
        low += values[rows, low] < own
        high -= values[rows, high] > own
    least, most = values[rows, low], values[rows, high]
    np.putmask(values[:, :trim], rank[:trim] < low[:, None], 0.0)
    # cumsum adds one by one, in order; sum would add in pairs.
    with np.errstate(over="ignore", invalid="ignore"):
        total = values.cumsum(axis=1)[rows, high]
    return np.minimum(np.maximum(total / (high - low + 1), least), most)

"""The update rules, for one robot. ``simulation.means`` must agree with them to the bit."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection

from bpmsr_ros.protocol.messages import Vector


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


def certify(received: list[Vector], max_adversaries: int) -> Vector | None:
    """Return the value that ``certified`` takes now that ``received[-1]`` has come, if any."""
    if received.count(received[-1]) > max_adversaries:
        return received[-1]
    if len(received) > 2 * max_adversaries:
        return tuple(sorted(column)[max_adversaries] for column in zip(*received, strict=True))
    return None

"""Values that F liars cannot have made up, for a robot that cannot lean on one of its own."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from bpmsr_ros.protocol.algorithms.base import Algorithm
from bpmsr_ros.protocol.messages import Vector


def agreed(received: Collection[Vector], liars: int) -> Vector | None:
    """Return a value that more than ``liars`` senders have given."""
    return next((value for value, count in Counter(received).items() if count > liars), None)


def vouched(received: Collection[Vector], liars: int) -> Vector | None:
    """Return a value that F+1 senders give, or else the median of 2F+1. Asked after each arrival.

    Either lies within the range of the normal senders' values.
    """
    if (value := agreed(received, liars)) or len(received) <= 2 * liars:
        return value
    return tuple(sorted(column)[liars] for column in zip(*received, strict=True))


@dataclass(frozen=True)
class Agreement(Algorithm):
    """How a leader without a reference takes that of the others: exactly, and never a blend."""

    def activate(self, own: Vector, received: Collection[Vector], support: int) -> Vector | None:
        return agreed(received, self.max_adversaries)

"""The operator's evictions, as one robot or listener holds them, and when to pass them on."""

import random
from collections.abc import Container, Iterable

from bpmsr_ros.protocol.messages import Eviction

#: Seconds after which an order that no one has repeated is passed on. Each robot draws its own
#: time, so that one copy serves all who hear it.
_QUIET = (1.5, 3.0)
#: Seconds after which it is passed on regardless: a liar could repeat it to this robot alone.
_REGARDLESS = 30.0


class Evictions:
    """The order with the highest number about each robot. The caller checks signatures."""

    def __init__(self, fleet: Container[str]) -> None:
        self.orders: dict[str, Eviction] = {}
        #: When each of them came, by the clock that ``take`` is given.
        self.came: dict[str, float] = {}
        self._fleet = fleet
        #: By robot: when its order is to be passed on, and when that can no longer be put off.
        self._due: dict[str, float] = {}
        self._deadline: dict[str, float] = {}

    @property
    def out(self) -> list[str]:
        return [robot for robot, order in self.orders.items() if order.out]

    @property
    def numbers(self) -> tuple[tuple[str, int], ...]:
        return tuple((robot, order.round) for robot, order in self.orders.items())

    def lacks(self, robots: Iterable[str]) -> bool:
        """Tell whether it has no order about one of these, and would take one."""
        return any(robot in self._fleet and robot not in self.orders for robot in robots)

    def take(self, order: Eviction, now: float = 0.0) -> bool:
        """Return whether the order is news. Of two with one number, the one that evicts holds."""
        held, robot = self.orders.get(order.robot), order.robot
        if robot not in self._fleet:
            return False
        if held is None or (order.round, order.out) > (held.round, held.out):
            self.orders[robot] = order
            self.came[robot] = self._due[robot] = self._deadline[robot] = now
            return True
        # Whoever sends an older order lacks this one.
        self._due[robot] = now + random.uniform(*_QUIET) if order == held else now
        return False

    def to_pass_on(self, now: float) -> list[Eviction]:
        due = [name for name, time in self._due.items() if min(time, self._deadline[name]) <= now]
        for robot in due:
            self._due[robot] = now + random.uniform(*_QUIET)
            self._deadline[robot] = now + _REGARDLESS
        return [self.orders[robot] for robot in due]

"""Subscriptions that the nodes of one process share, so that each message is read only once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

Listener = Callable[[Any], None]


@dataclass
class _Line:
    node: Any  # the one that holds the subscription
    subscription: Any = None
    listeners: tuple[Listener, ...] = ()


class Switchboard:
    """Only for nodes that one thread serves, and that end together."""

    def __init__(self) -> None:
        self._lines: dict[Hashable, _Line] = {}

    def connect(
        self,
        key: Hashable,
        listener: Listener,
        node: Any,
        subscribe: Callable[[Listener], Any],
    ) -> None:
        """Add a listener. The first for a key has ``node`` ``subscribe`` on behalf of all."""
        if key not in self._lines:
            line = self._lines[key] = _Line(node)

            def tell(arrival: Any) -> None:
                for each in line.listeners:
                    each(arrival)

            line.subscription = subscribe(tell)
        self._lines[key].listeners += (listener,)

    def disconnect(self, key: Hashable, listener: Listener) -> None:
        line = self._lines[key]
        line.listeners = tuple(each for each in line.listeners if each is not listener)
        if not line.listeners:
            line.node.destroy_subscription(self._lines.pop(key).subscription)

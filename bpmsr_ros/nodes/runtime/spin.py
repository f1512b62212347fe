"""Serving many nodes from one wait set. The only file that uses rclpy's private interface.

The stock executor builds its wait set anew for each message, which costs more than the message
once a process has a few hundred subscriptions. This loop drains all that is ready on each wake.
A wake costs as much as there are subscriptions, so what one node publishes is fetched for the
others of its process without one. Jobs that no round waits for come last, a few at a time.
The nodes work under any single-threaded executor as well.
"""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy

from bpmsr_ros.nodes.runtime.base import SteadyNode

#: Seconds that a wait may last, and so how long a signal may go unnoticed.
_PATIENCE = 0.1
#: Messages taken from one subscription on one wake, so that a flood cannot hold back a deadline.
_BATCH = 64
#: Seconds for each subscription: about ten times what it adds to a wake.
_NAP = 4e-5
#: Jobs that may be put off, for each node.
_BACKLOG = 2
#: Subscriptions up to which a wake is cheap.
_FEW = 100
_PRIVATE = {
    "WaitSet": ("add_subscription", "add_timer", "add_service", "get_ready_entities"),
    "Subscription": ("take_message",),
    "Timer": ("is_timer_ready", "call_timer"),
    "Service": ("service_take_request",),
}


def spin(nodes: Sequence[SteadyNode], done: Callable[[], bool]) -> None:
    """Serve the nodes' subscriptions, timers and services until ``done``."""
    known = all(
        hasattr(getattr(_rclpy, kind, None), method)
        for kind, methods in _PRIVATE.items()
        for method in methods
    )
    if known and os.environ.get("BPMSR_EXECUTOR") != "stock":
        _spin_wait_set(nodes, done)
        return
    executor = SingleThreadedExecutor(context=nodes[0].context)
    for node in nodes:
        executor.add_node(node)
    while not done():
        executor.spin_once(timeout_sec=_PATIENCE)


def _spin_wait_set(nodes: Sequence[SteadyNode], done: Callable[[], bool]) -> None:
    urgent, loop = any(node.urgent for node in nodes), _Loop(nodes)
    if not urgent:
        os.nice(5)
    while not done():
        was_quiet = not loop.turn()
        # Letting messages gather for a moment saves most wakes.
        if not urgent:
            time.sleep(min(4 * _NAP * loop.size, 0.05))
        elif was_quiet and len(nodes) > 1 and loop.size > _FEW:
            time.sleep(min(_NAP * loop.size / 2, 0.008))
    loop.do_chores(math.inf)


class _Loop:
    def __init__(self, nodes: Sequence[SteadyNode]) -> None:
        self._nodes = nodes
        self._services = [service for node in nodes for service in node.services]
        self._published: dict[str, None] = {}
        self._chores: deque[Callable[[], None]] = deque()
        for node in nodes:
            node.on_publish, node.on_change = self._published.setdefault, self._mark_stale
            if len(nodes) > 1:
                node.when_idle = self._chores.append
        self._take_stock()

    @property
    def size(self) -> int:
        return len(self._subscriptions)

    def turn(self) -> bool:
        """Wait for something to do, and do it. Return whether more is likely to follow at once."""
        self._wait(0 if self._chores else _PATIENCE)
        wait_set = self._wait_set
        # Messages first: what arrived before a deadline belongs to its round.
        ready = [self._subscriptions[at] for at in wait_set.get_ready_entities("subscription")]
        due, requested = map(wait_set.get_ready_entities, ("timer", "service"))
        for subscription in ready:
            _drain(subscription)
        spoke = self._pass_on()
        # The nodes' rounds end together, so once one timer is due, more soon are.
        for timer in self._timers.values() if due else ():
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        spoke |= self._pass_on()
        for service in self._services:
            if service.handle.pointer in requested:
                _answer(service)
        self.do_chores(_NAP * max(self.size, _FEW / 4))
        return spoke or bool(self._chores)

    def do_chores(self, seconds: float) -> None:
        """Do jobs that were put off, for a while, and longer if they pile up."""
        ends, most = time.monotonic() + seconds, _BACKLOG * len(self._nodes)
        while self._chores:
            self._chores.popleft()()
            if time.monotonic() > ends and len(self._chores) <= most:
                return

    def _mark_stale(self) -> None:
        self._is_stale = True

    def _take_stock(self) -> None:
        nodes, self._is_stale = self._nodes, False
        self._subscriptions = {s.handle.pointer: s for node in nodes for s in node.subscriptions}
        self._timers = {timer.handle.pointer: timer for node in nodes for timer in node.timers}
        self._by_topic: dict[str, list[Any]] = {}
        for each in self._subscriptions.values():
            self._by_topic.setdefault(each.topic_name, []).append(each)
        sizes = self.size, 0, len(self._timers), 0, len(self._services), 0
        wait_set: Any = _rclpy.WaitSet(*sizes, nodes[0].context.handle)
        self._wait_set = wait_set
        self._entries = [
            *((wait_set.add_subscription, each.handle) for each in self._subscriptions.values()),
            *((wait_set.add_timer, each.handle) for each in self._timers.values()),
            *((wait_set.add_service, each.handle) for each in self._services),
        ]

    def _wait(self, seconds: float) -> None:
        if self._is_stale:
            self._take_stock()
        # A wait leaves only what is ready in the set.
        self._wait_set.clear_entities()
        for add, handle in self._entries:
            add(handle)
        self._wait_set.wait(int(seconds * 1e9))

    def _pass_on(self) -> bool:
        """Fetch what nodes here have published, for the others. Return whether there was any."""
        spoke = bool(self._published)
        while self._published:
            # A timer may have ended a subscription.
            if self._is_stale:
                self._take_stock()
            topic = next(iter(self._published))
            del self._published[topic]
            for each in self._by_topic.get(topic, ()):
                _drain(each)
        return spoke


def _answer(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)


def _drain(subscription: Any) -> None:
    for _ in range(_BATCH):
        try:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        except (RuntimeError, UnicodeError):
            # Bytes that are no message of this type must not end the node.
            continue
        if taken is None:
            return
        subscription.callback(taken[0])

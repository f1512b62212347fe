"""Serving many nodes from one wait set. The only file that uses rclpy's private interface.

The stock executor builds its wait set anew for each message, which costs more than the message
once a process has a few hundred subscriptions. This loop drains all that is ready on each wake.
A wake costs as much as there are subscriptions, so what one node publishes is fetched for the
others of its process without one. The nodes work under any single-threaded executor as well.
"""

import os
import time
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
    urgent = any(node.urgent for node in nodes)
    if not urgent:
        os.nice(5)
    services = [service for node in nodes for service in node.services]
    wait_set, known = None, None
    by_pointer: dict[int, Any] = {}
    by_topic: dict[str, list[Any]] = {}
    published: dict[str, None] = {}
    for node in nodes:
        node.on_publish = published.setdefault
    while not done():
        subscriptions = [each for node in nodes for each in node.subscriptions]
        timers = [timer for node in nodes for timer in node.timers]
        if wait_set is None or known != (subscriptions, timers):
            known = (subscriptions, timers)
            by_pointer = {each.handle.pointer: each for each in subscriptions}
            by_topic = {}
            for each in subscriptions:
                by_topic.setdefault(each.topic_name, []).append(each)
            sizes = (len(subscriptions), 0, len(timers), 0, len(services), 0)
            wait_set = _rclpy.WaitSet(*sizes, nodes[0].context.handle)
        if not urgent:
            # Letting messages gather for a moment saves most wakes.
            time.sleep(min(_NAP * len(subscriptions), 0.03))
        wait_set.clear_entities()
        for each in subscriptions:
            wait_set.add_subscription(each.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(int(_PATIENCE * 1e9))

        # Messages first: what arrived before a deadline belongs to its round.
        ready = wait_set.get_ready_entities("subscription")
        requested = wait_set.get_ready_entities("service")
        for pointer in ready:
            _drain(by_pointer[pointer])
        while published:
            topic = next(iter(published))
            del published[topic]
            for each in by_topic.get(topic, ()):
                _drain(each)
        for timer in timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        for service in services:
            if service.handle.pointer in requested:
                request, header = service.handle.service_take_request(service.srv_type.Request)
                if header is not None:
                    response = service.callback(request, service.srv_type.Response())
                    service.send_response(response, header)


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

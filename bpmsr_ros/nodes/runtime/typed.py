"""Subscribing to topics whose names are known, and whose types only their publishers know."""

import importlib
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from bpmsr_ros.errors import RunError
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.environment import apt_install

#: Seconds between looks for the publishers that are still missing.
_LOOK = 0.25


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except ImportError:
        raise RunError(f"{type_name} needs the package {package}: {apt_install(package)}") from None


def show_interest(node: SteadyNode, topic: str, likely: str) -> Any:
    """Return a subscription whose only use is that a discovery server then tells of the topic."""
    return node.create_subscription(message_class(likely), topic, lambda _: None, NEWEST, raw=True)


@dataclass
class _Wanted:
    types: Collection[str]
    callback: Callable[[str, Any], None]
    qos: Any
    raw: bool
    subscription: Any = None  # or, while there is no publisher, a show of interest


class TypedTopics:
    """A subscription of a guessed type would get nothing, and spoil the topic for other tools."""

    def __init__(self, node: SteadyNode) -> None:
        self._node = node
        self._wanted: dict[str, _Wanted] = {}
        self._missing: dict[str, _Wanted] = {}
        self._refused: set[str] = set()
        self._timer = node.every(_LOOK, self._look)

    def subscribe(
        self,
        topic: str,
        types: Collection[str],
        callback: Callable[[str, Any], None],
        qos: Any = NEWEST,
        raw: bool = False,
    ) -> None:
        """``callback`` gets the name of the type, which is one of ``types``, and each message."""
        wanted = self._wanted[topic] = _Wanted(types, callback, qos, raw)
        if len(types) == 1:
            self._connect(topic, wanted, *types)
        elif not self._find(topic, wanted):
            if not self._missing:
                self._timer.reset()
            self._missing[topic] = wanted
            if os.environ.get("ROS_DISCOVERY_SERVER"):
                wanted.subscription = show_interest(self._node, topic, max(types))

    def unsubscribe(self, topic: str) -> None:
        self._missing.pop(topic, None)
        if (subscription := self._wanted.pop(topic).subscription) is not None:
            self._node.destroy_subscription(subscription)

    def _look(self) -> None:
        self._missing = {
            t: wanted for t, wanted in self._missing.items() if not self._find(t, wanted)
        }
        if not self._missing:
            self._timer.cancel()

    def _find(self, topic: str, wanted: _Wanted) -> bool:
        offered = {each.topic_type for each in self._node.get_publishers_info_by_topic(topic)}
        if usable := offered.intersection(wanted.types):
            self._connect(topic, wanted, max(usable))
        elif offered and topic not in self._refused:
            self._refused.add(topic)
            self._node.get_logger().warning(f"{topic} is a {min(offered)}, which holds no pose")
        return bool(usable)

    def _connect(self, topic: str, wanted: _Wanted, type_name: str) -> None:
        if wanted.subscription is not None:
            self._node.destroy_subscription(wanted.subscription)
        take = partial(wanted.callback, type_name)
        wanted.subscription = self._node.create_subscription(
            message_class(type_name), topic, take, wanted.qos, raw=wanted.raw
        )

"""Whether poses, ranges and the reference are coming at all, whatever their type."""

import math
from functools import partial

from bpmsr_ros.analysis.ailments import Inputs
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.finder import TopicFinder, message_class
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.topics import TopicMap
from bpmsr_ros.topology.readings import POSITION_TYPES, RANGE_TYPES

#: Seconds without a message after which an input counts as missing, at least.
_SILENCE = 2.0
_ODOMETRY = TopicMap("/{robot}/odom")


class Presence:
    def __init__(self, node: SteadyNode, scenario: Scenario) -> None:
        self._node, self._scenario = node, scenario
        topology = scenario.topology
        wanted = [topology.topics] if topology.live and topology.topics else []
        if scenario.formation and _ODOMETRY not in wanted:
            wanted.append(_ODOMETRY)
        self._finders = [TopicFinder(node, scenario, topics) for topics in wanted]
        self._came: dict[tuple[int, str], float] = {}

    def discover(self) -> None:
        """Subscribe to the topics that have appeared since the last call."""
        for need, finder in enumerate(self._finders):
            for topic, types, who in finder.new():
                for usable in sorted((POSITION_TYPES | RANGE_TYPES).intersection(types))[:1]:
                    take = partial(self._take, [(need, name) for name in who])
                    self._node.create_subscription(
                        message_class(usable), topic, take, NEWEST, raw=True
                    )

    def inputs(self) -> Inputs:
        scenario, reference = self._scenario, self._scenario.reference
        oldest = self._node.elapsed() - max(_SILENCE, scenario.topology.max_age)
        missing = {
            name
            for need in range(len(self._finders))
            for name in scenario.names
            if self._came.get((need, name), -math.inf) < oldest
        }
        live = reference.topic if isinstance(reference, LiveReference) else None
        return Inputs(missing, live is None or self._node.count_publishers(live) > 0)

    def _take(self, feeds: list[tuple[int, str]], _: bytes) -> None:
        self._came |= dict.fromkeys(feeds, self._node.elapsed())

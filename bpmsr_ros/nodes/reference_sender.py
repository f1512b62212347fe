"""The node behind ``bpmsr reference``: signs the operator's latest value, once a round."""

from collections.abc import Callable
from typing import Any

from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import OPERATOR, Reference, Vector


class ReferenceSender(RoundNode):
    # In mid-round, all leaders take a new value between the same two rounds.
    lead = -0.5

    def __init__(self, topic: str, latest: Callable[[], Vector | None], **options: Any) -> None:
        super().__init__("bpmsr_reference", **options)
        self._latest = latest
        self.connect(OPERATOR)
        self.channel.advertise(Reference, topic=self.fleet_prefix() + topic)
        self.keep_rounds()

    def begin_round(self, round_: int) -> None:
        if (values := self._latest()) is not None:
            self.send([Reference(OPERATOR, round_, values)])

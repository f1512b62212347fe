"""The node behind ``bpmsr stop`` and ``bpmsr resume``: repeats an order until it is confirmed."""

import time
from typing import TYPE_CHECKING, Any

from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import Channel
from bpmsr_ros.protocol.messages import Driving, Order

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Keyring

#: Seconds between copies, and from the last confirmation until the robots have acted on it.
_REPEAT, _SETTLING = 0.05, 0.5


class OrderSender(SteadyNode):
    """``answers`` has a key for each robot that is meant, and gets its account once it obeys."""

    def __init__(
        self,
        order: Order,
        answers: dict[str, Driving | None],
        keyring: "Keyring | None",
        seconds: float,
        **options: Any,
    ) -> None:
        super().__init__("bpmsr_order", **options)
        self._order, self._answers, self._ends = order, answers, time.monotonic() + seconds
        self._channel = Channel(self, self.fleet_prefix(), keyring, lambda _: None)
        self._channel.advertise(Order)
        for name in answers:
            self._channel.listen(Driving, name, name, self._on_driving)
        self.every(_REPEAT, self._repeat)

    def _repeat(self) -> None:
        self._channel.send(self._order, self.now_ns())
        if all(self._answers.values()):
            self._ends = min(self._ends, time.monotonic() + _SETTLING)
        self.finished = time.monotonic() > self._ends

    def _on_driving(self, driving: Driving) -> None:
        if driving.order == self._order.time:
            self._answers[driving.sender] = driving

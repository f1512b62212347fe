"""The operator's evictions, as one robot takes them, keeps them and passes them on."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from bpmsr_ros.errors import InputError
from bpmsr_ros.nodes.runtime.memory import memory_file
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.evictions import Evictions
from bpmsr_ros.protocol.messages import OPERATOR, Eviction
from bpmsr_ros.report.files import replacing

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Keyring

_VERSION = 1


class EvictionKeeper:
    """Only a fleet with keys has one: without, anyone could shut anyone out."""

    def __init__(
        self, node: RoundNode, name: str, keyring: "Keyring", on_order: Callable[[], None]
    ):
        self._node, self._keyring, self._tell = node, keyring, on_order
        self.evictions = Evictions(keyring.roster.keys)
        self.out: frozenset[str] = frozenset()
        self._file = memory_file(node, name, f"{keyring.roster.digest[:8]}.evictions")
        if self._file and self._file.exists():
            self._read(self._file)
        node.channel.advertise(Eviction)
        node.channel.listen(Eviction, "", OPERATOR, self._on_order, awaited=False)

    def pass_on(self) -> None:
        self._node.send([*self.evictions.to_pass_on(time.monotonic())])

    def _on_order(self, order: Eviction) -> None:
        if self._take(order):
            self._tell()
            if self._file:
                self._write(self._file)

    def _take(self, order: Eviction) -> bool:
        if not self.evictions.take(order, time.monotonic()):
            return False
        self.out = frozenset(self.evictions.out)
        how = "evicted" if order.out else "readmitted"
        self._node.get_logger().warning(f"{order.robot} is {how} by the operator's order")
        return True

    def _read(self, file: Path) -> None:
        try:
            for entry in json.loads(file.read_text())["orders"]:
                words = str(entry["robot"]), bool(entry["out"]), str(entry["signature"])
                order = Eviction(OPERATOR, int(entry["number"]), *words)
                if not wire.verifies(order, wire.pack(order), self._keyring):
                    raise ValueError(order)
                self._take(order)
        except (OSError, ValueError, TypeError, KeyError, OverflowError):
            self._node.get_logger().warning(
                f"{file} is damaged; until other robots repeat the evictions, it may lack some"
            )

    def _write(self, file: Path) -> None:
        orders = [
            {"robot": o.robot, "number": o.round, "out": o.out, "signature": o.signature}
            for o in self.evictions.orders.values()
        ]
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as scratch:
                scratch.write_text(json.dumps({"version": _VERSION, "orders": orders}, indent=1))
        except (OSError, InputError) as error:
            self._node.get_logger().warning(f"a restart would forget this order: {error}")

"""A user's own function, as an attack."""

import copy
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import PluginError
from bpmsr_ros.protocol.attacks.base import Attack, Links
from bpmsr_ros.protocol.reference import sent_in
from bpmsr_ros.protocol.user_code import UserCode


class View:
    """What an attack knows when it speaks to one receiver. All of it is the caller's own copy."""

    def __init__(self, links: Links, sender: int, receiver: int, options: Any) -> None:
        known, self._options = links.known, options
        self._key = (known.seed, zlib.crc32(b"plug-in"), links.round, sender, receiver)
        self.round: int = links.round
        self.sender: str = known.names[sender]
        self.receiver: str = known.names[receiver]
        self.receiver_state: Floats = links.states[receiver].copy()
        reference = sent_in(known.reference, links.round)
        #: What the leaders send in this round. None until a live reference has come.
        self.reference: Floats | None = None if reference is None else np.array(reference)

    @cached_property
    def options(self) -> dict[Any, Any]:
        return dict(copy.deepcopy(self._options))

    @cached_property
    def rng(self) -> "np.random.Generator":
        """Seeded by the link and the round, so that a node draws what the simulator does."""
        return np.random.default_rng(self._key)


@dataclass(frozen=True)
class CustomAttack(Attack):
    code: UserCode = field(kw_only=True)
    varies: ClassVar[bool] = True
    reads_states: ClassVar[bool] = True

    @property
    def fingerprint(self) -> str:
        return self.code.fingerprint

    def values(self, links: Links) -> Floats:
        values = links.all(np.nan)
        ends = zip(links.senders.tolist(), links.receivers.tolist(), strict=True)
        for row, (sender, receiver) in enumerate(ends):
            view = View(links, sender, receiver, self.options)
            try:
                if (lie := self.code.call(view)) is not None:
                    values[row] = self.code.state(lie, (values.shape[1:], ()))
            except PluginError as error:
                names = links.known.names
                raise error.at(f"{names[sender]} to {names[receiver]}", links.round) from (
                    error.__cause__
                )
        return values


@dataclass(frozen=True)
class AbsentAttack(Attack):
    """The plug-in that a bag names, when it is not loaded."""

    runs: ClassVar[bool] = False

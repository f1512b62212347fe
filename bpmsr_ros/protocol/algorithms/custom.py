"""A user's own update rule, as an algorithm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bpmsr_ros.protocol.algorithms.base import Algorithm
from bpmsr_ros.protocol.algorithms.bp_msr import Gated
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.protocol.user_code import UserCode


@dataclass(frozen=True)
class _Foreign(Algorithm):
    @property
    def agreed_window(self) -> int:
        # Whether it has a window is in the code, and a bag must match its scenario without that.
        return self.window


@dataclass(frozen=True)
class Custom(_Foreign):
    code: UserCode = field(kw_only=True)

    def update(self, sent: Vector, received: Sequence[Vector]) -> Vector:
        if not received:
            return sent
        result = self.code.call(np.array(sent), np.array(received), self.max_adversaries)
        # One number for a longer state is most likely a forgotten axis=0.
        shapes = ((1,), ()) if len(sent) == 1 else ((len(sent),),)
        return tuple(self.code.state(result, shapes).reshape(-1).tolist())

    @property
    def fingerprint(self) -> str:
        return self.code.fingerprint


@dataclass(frozen=True)
class GatedCustom(Custom, Gated):
    """BP-MSR's first two steps, and the user's third."""


@dataclass(frozen=True)
class AbsentAlgorithm(_Foreign):
    """The plug-in that a bag names, when it is not loaded."""

    runs: ClassVar[bool] = False

"""Arithmetic on runs, parts of which a bag may lack."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.scenario.model import Scenario

#: Numbers that are handled at a time, so that a long run of a large fleet needs no second copy.
_CHUNK = 250_000


def rms(differences: Callable[[slice], Floats], shape: tuple[int, ...]) -> Floats:
    """Return each robot's root mean square length, over the rounds in which it is known.

    ``differences`` gives some rounds of an array of this shape: rounds, robots and components.
    """
    total, known = np.zeros((2, shape[1]))
    step = max(_CHUNK // (shape[1] * shape[2]), 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, shape[0], step):
            squares = np.square(differences(slice(first, first + step))).sum(axis=2)
            total += np.nansum(squares, axis=0)
            known += (~np.isnan(squares)).sum(axis=0)
        return np.asarray(np.sqrt(total / known))


def finite(value: Any) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


def by_name(scenario: Scenario, values: Floats, who: Bools) -> dict[str, float | None]:
    return dict(zip(scenario.named(who), map(finite, values[who].tolist()), strict=True))

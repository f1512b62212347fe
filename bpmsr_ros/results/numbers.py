"""Arithmetic on runs, parts of which a bag may lack."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.scenario.model import Scenario


def rms(differences: Iterable[Floats]) -> Floats:
    """Return each robot's root mean square length, over the rounds in which it is known."""
    total: Any = 0.0
    known: Any = 0
    with np.errstate(over="ignore", invalid="ignore"):
        for difference in differences:
            squares = np.einsum("ij,ij->i", difference, difference)
            missing = np.isnan(squares)
            total, known = total + np.where(missing, 0, squares), known + ~missing
        return np.asarray(np.sqrt(total / known))


def finite(value: Any) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


def by_name(scenario: Scenario, values: Floats, who: Bools) -> dict[str, float | None]:
    return dict(zip(scenario.named(who), map(finite, values[who].tolist()), strict=True))

"""A scenario from whatever a Python caller has."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario import load
from bpmsr_ros.scenario.model import Scenario

Given = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load_scenario(source: Given, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Return a scenario from a file, a shipped name, a dict or another scenario.

    ``changes`` maps dotted keys, such as ``topology.radius``, to the values that replace theirs.
    """
    changes = dict(changes or {})
    if isinstance(source, Mapping) and _is_array(source.get("reference")):
        source = {**source, "reference": as_steps(source["reference"], _length_in(source))}
    elif not isinstance(source, Scenario | str | os.PathLike | Mapping):
        raise InputError(
            f"expected a scenario, its name, its path or a dict, not a {type(source).__name__}; "
            "from_graphs makes one from a graph"
        )
    if _is_array(changes.get("reference")):
        source = load_scenario(source)
        changes["reference"] = as_steps(changes["reference"], source.settings.dimension)
    if isinstance(source, Scenario):
        # Even with no changes, since a notebook may have defined its plug-in anew.
        return load.change(source, changes) if changes or source.plugins else source
    return load.load_scenario(source, changes)


def as_steps(reference: Any, dimension: int | None) -> dict[str, dict[int, Any]]:
    """Return the ``reference`` section for a state, or for an array with a row for each round."""
    try:
        values = np.asarray(reference, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "reference: expected a state, or a row of numbers for each round"
        ) from None
    is_series = values.ndim > 1 or (values.ndim == 1 and dimension == 1)
    return {"steps": dict(enumerate(values.tolist() if is_series else [values.tolist()]))}


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or hasattr(value, "__array__")


def _length_in(document: Mapping[str, Any]) -> int | None:
    """Return the length of a state, where the rest of the scenario tells it."""
    initial = document.get("initial")
    values = initial.get("values") if isinstance(initial, Mapping) else None
    if isinstance(values, Mapping) and values:
        state = next(iter(values.values()))
        return len(state) if _is_array(state) and getattr(state, "ndim", 1) > 0 else 1
    return None

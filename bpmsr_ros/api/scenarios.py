"""A scenario from whatever a Python caller has."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario import load
from bpmsr_ros.scenario.model import Scenario

Given = Scenario | str | os.PathLike[str] | Mapping[str, Any]
#: Numbers in a flat array up to which it is one state, where nothing tells how long a state is.
_SURELY_A_STATE = 4


def load_scenario(source: Given, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Return a scenario from a file, a shipped name, a dict or another scenario.

    ``changes`` maps dotted keys, such as ``topology.radius``, to the values that replace theirs.
    """
    changes = dict(changes or {})
    if isinstance(source, Mapping) and _is_array(source.get("reference")):
        source = {**source, "reference": as_reference(source["reference"], _length_in(source))}
    elif not isinstance(source, Scenario | str | os.PathLike | Mapping):
        raise InputError(
            f"expected a scenario, its name, its path or a dict, not a {type(source).__name__}; "
            "from_graphs makes one from a graph"
        )
    if _is_values(changes.get("reference")):
        source = load_scenario(source)
        changes["reference"] = as_reference(changes["reference"], source.settings.dimension)
    if isinstance(source, Scenario):
        # Even with no changes, since a notebook may have defined its plug-in anew.
        return load.change(source, changes) if changes or source.plugins else source
    return load.load_scenario(source, changes)


def as_reference(reference: Any, dimension: int | None) -> Any:
    """Return the ``reference`` section for a state, states by round, or a row for each round.

    A section or a function is returned as it is.
    """
    if not _is_values(reference):
        return reference
    if isinstance(reference, Mapping):
        return {"steps": reference}
    # Labels that are no rounds, such as x and y, name a state's components.
    if is_labelled(reference) and reference.index.dtype.kind in "iu":
        return {"steps": dict(zip(reference.index.tolist(), reference.to_numpy(), strict=True))}
    try:
        values = np.asarray(reference, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "reference: expected a state, or a row of numbers for each round"
        ) from None
    if values.ndim == 1 and dimension is None and len(values) > _SURELY_A_STATE:
        raise InputError(
            f"reference: {len(values)} numbers could be one state or one for each round; give them "
            "as a single row, or as a column"
        )
    is_series = values.ndim > 1 or (values.ndim == 1 and dimension == 1)
    return {"steps": dict(enumerate(values.tolist() if is_series else [values.tolist()]))}


def is_labelled(table: Any) -> bool:
    """Tell whether it is a pandas table or series with other labels than its rows' numbers."""
    return hasattr(table, "iloc") and table.index.tolist() != list(range(len(table)))


def _is_values(value: Any) -> bool:
    by_round = isinstance(value, Mapping) and all(isinstance(key, Integral) for key in value)
    return (by_round and bool(value)) or isinstance(value, Real) or _is_array(value)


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

"""Resilient leader-follower consensus (BP-MSR) for ROS 2 fleets.

The names in ``__all__`` are the Python API. Every module below is internal.
"""

from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Outcome",
    "Scenario",
    "check",
    "from_graphs",
    "load_scenario",
    "simulate",
    "strong_robustness",
    "to_graphs",
]

if TYPE_CHECKING:
    from bpmsr_ros.api import (
        InputError,
        Outcome,
        Scenario,
        check,
        from_graphs,
        load_scenario,
        simulate,
        strong_robustness,
        to_graphs,
    )


def __getattr__(name: str) -> Any:
    # On demand, so that a node or a command pays only for what it uses.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bpmsr_ros import api

    return getattr(api, name)

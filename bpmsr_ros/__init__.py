"""Resilient leader-follower consensus (BP-MSR) for ROS 2 fleets.

The names in ``__all__`` are the Python API. Every module below is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Outcome",
    "Scenario",
    "algorithm",
    "analyze",
    "attack",
    "check",
    "compare",
    "from_graphs",
    "load_scenario",
    "simulate",
    "strong_robustness",
    "sweep",
    "to_graphs",
]
_HOMES = {
    "errors": ("InputError",),
    "scenario.model": ("Scenario",),
    "scenario.plugins": ("algorithm", "attack"),
    "api.scenarios": ("load_scenario",),
    "api.graphs": ("from_graphs", "strong_robustness", "to_graphs"),
    "api.outcome": ("Outcome",),
    "api.runs": ("analyze", "check", "compare", "simulate", "sweep"),
}

if TYPE_CHECKING:
    from bpmsr_ros.api.graphs import from_graphs, strong_robustness, to_graphs
    from bpmsr_ros.api.outcome import Outcome
    from bpmsr_ros.api.runs import analyze, check, compare, simulate, sweep
    from bpmsr_ros.api.scenarios import load_scenario
    from bpmsr_ros.errors import InputError
    from bpmsr_ros.scenario.model import Scenario
    from bpmsr_ros.scenario.plugins import algorithm, attack


def __getattr__(name: str) -> Any:
    # On demand, so that a node or a command pays only for what it uses.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

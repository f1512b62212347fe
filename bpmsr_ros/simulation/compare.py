"""One scenario under several algorithms."""

from collections.abc import Callable, Iterable, Sequence

from bpmsr_ros.protocol.algorithms import ALGORITHMS
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.load import change, parse_changes
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.run import simulate


def variants(scenario: Scenario, words: Iterable[str] | None) -> list[Scenario]:
    """Return it under each algorithm, ``NAME`` or ``NAME:WINDOW``.

    Without ``words``, those are ours, the plug-ins that the user gave, and the scenario's own.
    """
    if words is None:
        words = {**ALGORITHMS.built_in, **ALGORITHMS.given, scenario.settings.algorithm.name: None}
    return [_variant(scenario, word) for word in words]


def compare(
    group: Sequence[Scenario],
    signed: bool,
    progress: Callable[[range], Iterable[int]] = iter,
) -> dict[str, Outcome]:
    """Simulate one scenario's ``variants``, and return the outcomes by the algorithm's label."""
    source = None if not group or group[0].topology.live else open_source(group[0])
    return {
        variant.settings.algorithm.label: simulate(
            variant, source, signed=signed, progress=progress
        )
        for variant in group
    }


def _variant(scenario: Scenario, word: str) -> Scenario:
    name, _, window = word.strip().partition(":")
    variant = change(
        scenario, {"algorithm": name} | parse_changes([f"window={window}"] * bool(window))
    )
    algorithm = variant.settings.algorithm
    if not window and algorithm.window == 1 < algorithm.usual_window:
        return change(variant, {"window": algorithm.usual_window})
    return variant

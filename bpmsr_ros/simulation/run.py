"""Running a scenario from its first round to its last, without ROS."""

import logging
from collections.abc import Callable, Iterable

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.results.outcome import Outcome, check_history
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.choosing import Choices
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.simulation.moving import Bases, graphs_from
from bpmsr_ros.topology.sources import Source
from bpmsr_ros.topology.watch import Watch

_log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario,
    source: Source | None = None,
    *,
    signed: bool = False,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Outcome:
    """Run the scenario, on the graphs of ``source`` if that is given.

    With ``signed``, robots drop messages under another's name, as they do with keys.
    """
    rounds, size, dimension = scenario.rounds, len(scenario.names), scenario.settings.dimension
    check_history(scenario)
    fleet, bases = Fleet(scenario, signed), Bases(scenario) if scenario.formation else None
    if source is None and bases and scenario.topology.live:
        source = graphs_from(scenario, bases.poses)
    source = source or open_source(scenario)

    states = np.empty((rounds + 1, size, dimension))
    active = np.empty((rounds, size), dtype=bool)
    watch = Watch(scenario.names, scenario.roles)
    choices = Choices(scenario, source) if scenario.topology.max_neighbors else None
    for round_ in progress(range(rounds)):
        states[round_] = fleet.states
        graph = source.graph(round_)
        for warning in watch.locality(round_, graph):
            _log.warning("%s", warning)
        if bases and round_ > 0:
            bases.drive(round_, fleet.aims())
        graph = graph.with_loss(scenario.topology.loss, scenario.seed, round_)
        active[round_] = fleet.step(choices.of(graph) if choices else graph)
        if choices:
            choices.advance(round_, *fleet.helped())
    states[rounds] = fleet.states
    return outcome_of(scenario, states, active, bases.poses if bases else None)


def outcome_of(
    scenario: Scenario, states: Floats, active: Bools, poses: Floats | None = None
) -> Outcome:
    """Take a ``Fleet``'s states, in which all but the followers hold the reference."""
    reference = states[:-1, 0].copy()
    states[:, scenario.is_adversary] = np.nan
    return Outcome(scenario, states, active, reference, poses)


def graphs_of(scenario: Scenario, signed: bool = False, outcome: Outcome | None = None) -> Source:
    """Return the scenario's graphs. Where robots move, that takes a simulation's ``outcome``."""
    if scenario.formation and scenario.topology.live:
        poses = (outcome or simulate(scenario, signed=signed)).poses
        assert poses is not None
        return graphs_from(scenario, poses)
    return open_source(scenario)

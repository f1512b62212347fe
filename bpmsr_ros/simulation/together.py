"""Many seeds of a small scenario as one fleet, each with the result that it has alone."""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from bpmsr_ros.recordings.sources import at_random, open_source
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.parse import reseeded
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.simulation.run import outcome_of
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.samples import Samples
from bpmsr_ros.topology.snapshots import FEW

#: Robots in all, beyond which the arrays outgrow the processor's cache; and numbers of history.
_ROBOTS, _HISTORY = 5000, 2_000_000


def room_for(scenario: Scenario) -> int:
    """Return how many seeds of this scenario to run together."""
    has_own_steps = (
        scenario.formation
        or scenario.plugins
        or scenario.topology.max_neighbors
        or scenario.settings.algorithm.signs
    )
    if has_own_steps or len(scenario.names) > FEW:
        return 1
    numbers = scenario.rounds * scenario.initial.size
    return max(min(_ROBOTS // len(scenario.names), _HISTORY // numbers), 1)


def simulate_together(
    scenario: Scenario, seeds: Sequence[int], samples: Samples | None = None, signed: bool = False
) -> list[Outcome]:
    """Return an outcome for each seed. There must be ``room_for`` more than one."""
    runs = [reseeded(scenario, seed) for seed in seeds]
    first = runs[0]
    fleet, graph = Fleet(first, signed, runs[1:]), _graphs(runs, samples)
    states = np.empty((len(runs), first.rounds + 1, *first.initial.shape))
    active = np.empty((len(runs), first.rounds, len(first.names)), dtype=bool)
    by_run = (len(runs), *first.initial.shape)
    states[:, 0] = fleet.states.reshape(by_run)
    for round_ in range(first.rounds):
        links = graph(round_).with_loss(first.topology.loss, np.array(seeds), round_)
        active[:, round_] = fleet.step(links).reshape(by_run[:2])
        states[:, round_ + 1] = fleet.states.reshape(by_run)
    return list(map(outcome_of, runs, states, active))


def _graphs(runs: Sequence[Scenario], samples: Samples | None) -> Callable[[int], Graph]:
    if runs[0].topology.random:
        return at_random(runs[0], [run.seed for run in runs]).graph
    source, copies = open_source(runs[0], samples), WeakKeyDictionary[Graph, Graph]()

    def graph(round_: int) -> Graph:
        if (one := source.graph(round_)) not in copies:
            copies[one] = one.copies(len(runs))
        return copies[one]

    return graph

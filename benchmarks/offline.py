"""The simulator: against the paper's algorithm as written, and as the fleet grows."""

import importlib.util
import itertools
import math
import os
import resource
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import BPMSR, best, bpmsr, finish, fleet, target, write

from bpmsr_ros import Scenario, load_scenario
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.scenario.load import change
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.topology.graph import Graph

#: The simulator's ways, by whether they are compiled.
PATHS = {False: "NumPy"} | ({True: "compiled"} if importlib.util.find_spec("numba") else {})


class Agent:
    """One robot of the paper's Algorithm 1, with F = 1."""

    def __init__(self, number: int, state: float, role: str) -> None:
        self.number, self.state, self.role = number, state, role
        self.active = role != "follower"
        self.out_neighbors: list[Agent] = []
        self.activations: dict[int, bool] = {}
        self.values: list[float] = []

    def transmit_activation(self) -> None:
        for other in self.out_neighbors:
            other.activations[self.number] = self.active

    def percolate(self) -> None:
        self.active = self.active or sum(self.activations.values()) >= 3

    def transmit_state(self) -> None:
        for other in self.out_neighbors if self.active else ():
            lie = self.role == "adversary"
            other.values.append(1000 * math.sin(other.number / 5) if lie else self.state)

    def update(self) -> None:
        if self.active and self.role == "follower":
            higher = sorted(value for value in self.values if value > self.state)[:-1]
            lower = sorted(value for value in self.values if value < self.state)[1:]
            kept = [*lower, *higher, *[self.state] * (1 + self.values.count(self.state))]
            self.state = sum(kept) / len(kept)


def against_the_paper(scenario: Scenario, graph: Graph) -> None:
    ours, names = fleet_of(scenario, False), scenario.names
    agents = [Agent(i + 1, float(ours.states[i, 0]), scenario.role(n)) for i, n in enumerate(names)]
    for sender, receiver in zip(graph.senders, graph.receivers, strict=True):
        agents[sender].out_neighbors.append(agents[receiver])

    def literal_round() -> None:
        for _ in range(len(names) - len(scenario.leaders)):
            for step in (Agent.transmit_activation, Agent.percolate):
                for agent in agents:
                    step(agent)
        for step in (Agent.transmit_state, Agent.update):
            for agent in agents:
                step(agent)

    slow = best(literal_round, 1)
    ours.step(graph)
    np.testing.assert_allclose(
        ours.states[:-1, 0], [agent.state for agent in agents[:-1]], atol=1e-9
    )
    haphazard = change(scenario, {"attack": "random", "activation": "random"})
    moving = open_source(load_scenario(disk(graph.size, speed=1)))
    cases = {
        "a fixed graph": (scenario, [graph] * 1000),
        "random lies and votes": (haphazard, [graph] * 1000),
        "a new graph each round": (scenario, [moving.graph(t) for t in range(1000)]),
    }
    # The machine's speed drifts, so the sides take turns.
    times: dict[tuple[str, bool], list[float]] = {}
    literal = [slow]
    for _ in range(3):
        for (label, (case, graphs)), compiled in itertools.product(cases.items(), PATHS):
            fresh = {each: replace(each) for each in set(graphs)}
            took = round_time(case, [fresh[each] for each in graphs], compiled)
            times.setdefault((label, compiled), []).append(took)
        literal.append(best(literal_round, 1))
    print(f"1,000 robots: {(slow := statistics.median(literal)) * 1e3:.0f} ms a round as written")
    for (label, compiled), each in times.items():
        quick = statistics.median(each)
        what = f"{label}, {PATHS[compiled]}, {quick * 1e3:.2f} ms: times faster"
        # NumPy alone must meet the target on a fixed graph, and the quickest way on all of them.
        if compiled == max(PATHS) or label == "a fixed graph":
            target(what, slow / quick, least=3000)
        else:
            print(f"       {what}: {slow / quick:.0f}")


def fleet_of(scenario: Scenario, compiled: bool) -> Fleet:
    os.environ["BPMSR_COMPILE"] = "always" if compiled else "never"
    try:
        return Fleet(scenario)
    finally:
        del os.environ["BPMSR_COMPILE"]


def round_time(scenario: Scenario, graphs: list[Graph], compiled: bool) -> float:
    """Return the median, since the least would be a round whose votes happen to repeat."""
    ours = fleet_of(scenario, compiled)
    assert ours.step(graphs[0]).mean() > 0.95, "a round in which few activate is too easy"
    return statistics.median(best(lambda g=graph: ours.step(g), 1) for graph in graphs[1:])


def disk(robots: int, speed: float = 0) -> dict[str, object]:
    positions = {"random": {"neighbors": 20, "speed": speed}}
    return fleet(robots, topology={"positions": positions, "radius": 10})


def shaped(robots: int, shape: str) -> tuple[Scenario, Graph]:
    scenario, followers = load_scenario(disk(robots)), np.arange(6, robots)
    if shape == "chain":
        senders = (followers[:, None] - [1, 2, 3]).ravel()
        return scenario, Graph.from_links(robots, senders, followers.repeat(3))
    graph = open_source(scenario).graph(0)
    if shape == "hub":
        everyone = np.delete(np.arange(robots), 6)
        graph = Graph.union([graph, Graph.from_links(robots, everyone, np.full(robots - 1, 6))])
    return scenario, graph


def new_graphs(scenario: Scenario, graph: Graph, compiled: bool) -> float:
    """A copy counts as a new graph, so each round percolates from the start."""
    return round_time(scenario, [replace(graph) for _ in range(8)], compiled)


def with_graphs(scenario: Scenario, compiled: bool) -> float:
    """Finding the graph counts too."""
    source, ours = open_source(scenario), fleet_of(scenario, compiled)
    return best(lambda: ours.step(source.graph(ours.round)), 5)


def growth(label: str, sizes: list[Callable[[bool], float]]) -> None:
    for compiled, path in PATHS.items():
        times = np.median([[size(compiled) for size in sizes] for _ in range(3)], axis=0)
        shown = ", ".join(f"{t * 1e3:.1f} ms" for t in times)
        print(f"{label}, {path}, from 1,000 robots up by tens: {shown}")
        if not compiled:
            worst = max(times[1:] / times[:-1])
            target(f"{label}: worst cost of ten times the robots", worst, most=15)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write(disk(100_000, speed=1), Path(folder, "large.yaml"))
        print(
            f"100,000 moving robots, 100 rounds: {best(lambda: bpmsr('simulate', path), 1):.0f} s"
        )
    target(
        "their peak memory, MB",
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3,
        most=2000,
    )

    against_the_paper(*shaped(1000, "disk"))
    for shape, largest in (("disk", 5), ("hub", 5), ("chain", 4)):
        growth(shape, [partial(new_graphs, *shaped(10**n, shape)) for n in range(3, largest + 1)])
    growth("moving", [partial(with_graphs, load_scenario(disk(10**n, 1))) for n in (3, 4, 5)])

    def process(*command: str) -> float:
        return best(lambda: subprocess.run(command, capture_output=True, check=True))

    whole, floor = (
        process(*BPMSR, "simulate", "paper_comparison"),
        process(BPMSR[0], "-c", "import numpy"),
    )
    print(
        f"bpmsr simulate paper_comparison: {whole:.2f} s; starting Python with NumPy: {floor:.2f} s"
    )
    target("the one over the other", whole / floor, most=3)
    finish()


if __name__ == "__main__":
    main()

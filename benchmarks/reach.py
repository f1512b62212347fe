"""The share of followers that converge against the number of neighbours, beside the limit.

``reach.py [FIGURE [UWB_RANGES]]`` prints the tables of docs/algorithms.md, and draws its figure.
"""

import logging
import random
import sys
from pathlib import Path
from typing import Any

import joblib
import networkx as nx
import numpy as np

from bpmsr_ros import load_scenario, simulate
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.report.plots import new_figure, save

ALGORITHMS = {"bp-msr": 1, "w-msr": 1, "sw-msr": 3, "linear": 1, "certified": 1, "relayed": 1}
SEEDS = range(20)
UWB = Path(__file__).parents[2] / "shared" / "data" / "uwb8" / "ranges.csv"
COMMON = {"max_adversaries": 1, "initial": {"uniform": [-10, 10]}, "reference": {"steps": {0: 20}}}
LIE = {"attack": "sine", "activation": "never"}


def at_random(neighbors: float, seed: int) -> dict[str, Any]:
    topology = {"positions": {"random": {"neighbors": neighbors}}, "radius": 1}
    fleet = {"leaders": "1..4", "followers": "5..99", "adversaries": {100: LIE}}
    return COMMON | fleet | {"rounds": 600, "seed": seed, "topology": topology}


def on_ranges(path: Path, radius: float, seed: int) -> dict[str, Any]:
    radios = random.Random(seed).sample(range(1, 9), 8)
    fleet = {"leaders": radios[:3], "followers": radios[3:7], "adversaries": {radios[7]: LIE}}
    topology = {"ranges": str(path), "radius": radius}
    return COMMON | fleet | {"rounds": 85, "seed": seed, "topology": topology}


def shares(document: dict[str, Any]) -> list[float]:
    """Return the mean number of neighbours, each algorithm's share, and the limit."""
    logging.disable(logging.WARNING)
    scenario, reached, links = load_scenario(document), set(), []
    source, followers = open_source(scenario), set(np.flatnonzero(scenario.is_normal_follower))
    for round_ in range(scenario.rounds if scenario.topology.files else 1):
        graph = source.graph(round_)
        links.append(len(graph.senders))
        normal = nx.Graph(zip(graph.senders, graph.receivers, strict=True))
        normal.remove_nodes_from(np.flatnonzero(scenario.is_adversary))
        for group in nx.connected_components(normal):
            reached |= group if scenario.is_leader[list(group)].sum() > 1 else set()
    runs = (simulate(scenario, algorithm=name, window=w) for name, w in ALGORITHMS.items())
    counts = [*(len(run.converged) for run in runs), len(reached & followers)]
    return [np.mean(links) / len(scenario.names), *(n / len(followers) for n in counts)]


def table(axes: Any, title: str, groups: list[list[dict[str, Any]]]) -> None:
    with joblib.Parallel(-1) as parallel:
        rows = np.array([np.mean(parallel(map(joblib.delayed(shares), g)), axis=0) for g in groups])
    names = [*(f"`{name}`" for name in ALGORITHMS), "The limit"]
    print(f"\n{title}\n| Neighbours | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for neighbors, *row in rows:
        print(f"| {neighbors:.1f} | {' | '.join(f'{share:.0%}' for share in row)} |", flush=True)
    axes.plot(rows[:, 0], 100 * rows[:, -1], color="#cccccc", linewidth=7, label="the limit")
    for column, (name, mark) in enumerate(zip(ALGORITHMS, "osx+^D", strict=True), 1):
        axes.plot(rows[:, 0], 100 * rows[:, column], marker=mark, markersize=5, label=name)
    axes.set(title=title, xlabel="neighbours of a robot, on average", ylim=(-3, 103))
    axes.grid(alpha=0.25)


def main(figure_path: str = "", ranges: str | Path = UWB) -> None:
    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2, sharey=True)
    densities = (4, 6, 8, 10, 13, 17, 24)
    table(left, "100 robots at random", [[at_random(n, s) for s in SEEDS] for n in densities])
    if Path(ranges).exists():
        groups = [[on_ranges(Path(ranges), r, s) for s in SEEDS] for r in (2.5, 3.5, 4.5, 5.5, 7)]
        table(right, "8 UWB radios, as recorded", groups)
    else:
        print(f"\n{ranges} is absent, so the recorded ranges are left out")
    left.set_ylabel("followers that converge (%)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    if figure_path:
        save(figure, Path(figure_path))


if __name__ == "__main__":
    main(*sys.argv[1:])

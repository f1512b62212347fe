"""The Python API: networkx graphs in and out, and NumPy arrays. docs/python.md describes it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bpmsr_ros.analysis import check as checking
from bpmsr_ros.errors import InputError
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.load import change, load_scenario
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation import run
from bpmsr_ros.topology import sets
from bpmsr_ros.topology.graph import Graph

if TYPE_CHECKING:
    import networkx as nx


def from_graphs(
    graphs: "nx.Graph | Sequence[nx.Graph]",
    *,
    leaders: Iterable[Hashable],
    max_adversaries: int,
    reference: Any,
    initial: Any,
    adversaries: Mapping[Hashable, str | Mapping[str, Any]] | None = None,
    loss: float = 0.0,
    **keys: Any,
) -> Scenario:
    """Return the scenario in which these graphs repeat. An edge (u, v) means that v hears u.

    ``reference`` is a state, or a mapping from rounds to states. ``initial`` maps followers to
    states, or is an array with a row for each node. ``keys`` are other keys of a scenario file.
    """
    schedule: list[Any] = [graphs] if hasattr(graphs, "nodes") else list(graphs)
    nodes = list(dict.fromkeys(node for graph in schedule for node in graph))
    leaders, attacks = list(leaders), dict(adversaries or {})
    _places(nodes, [*leaders, *attacks])
    if not isinstance(initial, Mapping):
        if np.shape(initial)[:1] != (len(nodes),):
            raise InputError(f"initial: expected a row for each of the {len(nodes)} nodes")
        initial = dict(zip(nodes, initial, strict=True))
    led = set(leaders)
    return load_scenario(
        {
            "max_adversaries": max_adversaries,
            "leaders": leaders,
            "followers": [node for node in nodes if node not in led],
            "initial": {"values": initial},
            "reference": {"steps": reference if isinstance(reference, Mapping) else {0: reference}},
            "adversaries": {
                n: {"attack": a} if isinstance(a, str) else a for n, a in attacks.items()
            },
            "topology": {"graphs": [_links(graph) for graph in schedule], "loss": loss},
            **keys,
        }
    )


def simulate(scenario: Scenario, *, signed: bool = False, **changes: Any) -> Outcome:
    """Run a scenario without ROS. ``changes`` replace keys, as in ``algorithm="certified"``."""
    return run.simulate(change(scenario, changes) if changes else scenario, signed=signed)


def check(scenario: Scenario, *, remedy: bool = True) -> dict[str, Any]:
    """Return what ``bpmsr check --json`` prints."""
    return checking.check(scenario, remedy).summary()


def to_graphs(scenario: Scenario) -> "list[nx.DiGraph]":
    """Return a schedule's graphs, or else each round's, before link loss. Nodes have a ``role``."""
    import networkx as nx

    source, names, result = run.graphs_of(scenario), np.array(scenario.names), []
    for round_ in range(len(getattr(source, "graphs", ())) or scenario.rounds):
        graph, digraph = source.graph(round_), nx.DiGraph()
        digraph.add_nodes_from((name, {"role": scenario.role(name)}) for name in scenario.names)
        digraph.add_edges_from(names[np.column_stack([graph.senders, graph.receivers])].tolist())
        result.append(digraph)
    return result


def strong_robustness(graph: "nx.Graph", leaders: Iterable[Hashable]) -> int:
    """Return the largest r for which the graph is strongly r-robust with respect to the leaders."""
    leaders = list(leaders)
    places = _places(list(graph), leaders)
    ends = np.array([(places[u], places[v]) for u, v in _links(graph)], dtype=int).reshape(-1, 2)
    leading = np.isin(np.arange(len(places)), [places[leader] for leader in leaders])
    return sets.strong_robustness(
        Graph.from_links(len(places), *ends.T), leading, np.ones_like(leading)
    )


def _places(nodes: list[Hashable], named: list[Hashable]) -> dict[Hashable, int]:
    places = {node: place for place, node in enumerate(nodes)}
    for node in named:
        if node not in places:
            raise InputError(f"{node!r} is not a node of the graph")
    return places


def _links(graph: "nx.Graph") -> list[tuple[Hashable, Hashable]]:
    return [(u, v) for u, audience in graph.adjacency() for v in audience if u != v]

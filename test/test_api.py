import networkx as nx
import numpy as np
import pytest

import bpmsr_ros as bp


def test_graphs_and_arrays_go_in_and_come_out():
    graph = nx.complete_graph(7)
    initial = np.arange(14.0).reshape(7, 2)
    scenario = bp.from_graphs(
        [graph, nx.DiGraph([(0, 4)])],
        leaders=range(3),
        max_adversaries=1,
        reference=np.array([1.0, 2.0]),
        initial=initial,
        adversaries={6: "sine"},
        rounds=80,
    )
    outcome = bp.simulate(scenario)
    assert outcome.states.shape == (81, 7, 2) and outcome.active.shape == (80, 7)
    np.testing.assert_array_equal(outcome.states[0, 3:6], initial[3:6])
    np.testing.assert_allclose(outcome.states[-1, 3:6], [[1, 2]] * 3, atol=1e-3)
    assert (
        outcome.converged == bp.check(scenario)["guaranteed"] == ["robot_3", "robot_4", "robot_5"]
    )
    assert bp.simulate(scenario, algorithm="linear").escaped
    first, second = bp.to_graphs(scenario)
    assert (len(first.edges), list(second.edges)) == (42, [("robot_0", "robot_4")])
    assert first.nodes["robot_6"]["role"] == "adversary"


def test_strong_robustness_takes_any_nodes():
    assert bp.strong_robustness(nx.complete_graph("abcde"), "abc") == 3
    assert bp.strong_robustness(nx.grid_2d_graph(3, 3), [(0, 0), (1, 1), (2, 2)]) == 2
    assert bp.strong_robustness(nx.DiGraph([(1, 0)]), [0]) == 0
    with pytest.raises(bp.InputError, match="9 is not a node"):
        bp.strong_robustness(nx.path_graph(3), [9])


def test_every_exported_name_exists():
    assert all(callable(getattr(bp, name)) for name in bp.__all__)

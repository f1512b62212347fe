import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import bpmsr_ros as bp
from support.commands import ROOT, robots, write_scenario
from support.fleets import small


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
    assert set(bp.__all__) <= set(dir(bp))


def test_every_function_takes_a_name_a_path_or_a_dict(bpmsr):
    for given in (write_scenario(small()), str(write_scenario(small())), small()):
        assert bp.simulate(given).converged == bp.check(given)["guaranteed"] == robots(4, 5)
        assert len(bp.to_graphs(given)) == len(bp.compare(given, "linear")) == 1
        assert len(bp.sweep(given, seeds=2, jobs=1)) == 2
    assert isinstance(bp.simulate("formation", rounds=2), bp.Outcome)
    with pytest.raises(bp.InputError, match="not a Graph"):
        bp.simulate(nx.path_graph(3))


def made(graphs, leaders, count, **keys):
    given = {"max_adversaries": 0, "reference": 5.0, "initial": np.zeros(count)} | keys
    return bp.from_graphs(graphs, leaders=leaders, **given)


def test_nodes_may_be_anything_hashable():
    grid = nx.grid_2d_graph(3, 3)
    scenario = made(grid, [(0, 0)], 9, adversaries={(2, 2): "silent"}, rounds=400)
    converged = bp.simulate(scenario).converged
    assert [scenario.nodes[name] for name in converged] == list(grid)[1:-1]
    assert converged[0] == "node_0_1"
    odd = [
        1,
        "1",
        -1,
        "robot_1",
        "a b",
        "a_b",
        "node_a_b",
        2.5,
        "4..9",
        frozenset(),
        object(),
        "",
        True,
    ]
    odd = [*dict.fromkeys(odd), "x" * 99, "x" * 98]
    scenario = made(nx.complete_graph(odd), ["a b"], 0, initial=dict.fromkeys(odd, 0))
    assert set(bp.simulate(scenario, seed=1).scenario.nodes.values()) == set(odd)
    assert len(scenario.names) == len(odd)
    with pytest.raises(bp.InputError, match=r"\(9, 9\) is not a node"):
        made(grid, [(9, 9)], 9)


def test_adjacency_matrices_serve_as_graphs():
    graph = nx.DiGraph([(0, 1), (1, 2), (3, 0)])
    matrix = nx.to_numpy_array(graph) + np.eye(4)
    edges = [set(g.edges) for g in bp.to_graphs(made(graph, [0], 4))]
    for one in (matrix, matrix > 0, matrix.tolist(), scipy.sparse.coo_matrix(matrix)):
        assert [set(g.edges) for g in bp.to_graphs(made(one, [0], 4))] == edges
        assert [set(g.edges) for g in bp.to_graphs(made([one, one], [0], 4))] == edges * 2
    assert len(bp.to_graphs(made(np.stack([matrix] * 3), [0], 4))) == 3
    assert bp.strong_robustness(np.ones((5, 5)), [0, 1]) == 2
    for wrong, phrase in [
        (np.ones((4, 3)), "square"),
        (-matrix, "Laplacian"),
        ("abc", "not a str"),
    ]:
        with pytest.raises(bp.InputError, match=phrase):
            made(wrong, [0], 4)


def test_a_reference_may_be_an_array_or_a_function_of_the_round():
    graph, ramp = nx.complete_graph(3), [0, *range(9)]
    for reference in (np.arange(10), np.arange(10)[:, None], lambda round_: round_):
        scenario = made(graph, [0], 3, reference=reference, rounds=10)
        assert bp.simulate(scenario).reference.ravel().tolist() == ramp
        assert (
            bp.simulate(small(), reference=reference, rounds=10).reference.ravel().tolist() == ramp
        )
        assert bp.simulate(small(reference=reference, rounds=10)).reference.ravel().tolist() == ramp
    # The function goes on where the scenario that it was given to had ended.
    assert bp.simulate(scenario, rounds=50).reference[-1] == 48
    assert len(bp.sweep(scenario, {"rounds": [3, 20]}, seeds=1, jobs=2, out="out")) == 2
    with pytest.raises(bp.InputError, match="has length 2"):
        made(graph, [0], 3, reference=lambda round_: [0] * (1 + round_))


def test_an_outcome_plots_itself_within_the_normal_robots_range():
    figure = bp.simulate(small(initial={"uniform": [8, 12]})).plot("states.svg")
    low, high = figure.axes[0].get_ylim()
    assert 7 < low < 10 < high < 13
    assert "lie to robot_5" in [line.get_label() for line in figure.axes[0].lines]
    assert figure._repr_png_().startswith(b"\x89PNG") and Path("states.svg").is_file()


def test_the_dataframe_is_the_csv_file(bpmsr):
    pandas = pytest.importorskip("pandas", reason="needs pandas")
    bpmsr("simulate", "formation", "--rounds", 5, "--csv", "states.csv")
    table = pandas.read_csv("states.csv", dtype={"active": bool})
    pandas.testing.assert_frame_equal(bp.simulate("formation", rounds=5).to_dataframe(), table)
    named = pandas.DataFrame([[0, 1], [0, 0]], index=["a", "b"], columns=["a", "b"])
    assert bp.simulate(made(named, ["a"], 2)).converged == ["b"]


def test_compare_sweep_and_analyze_give_what_the_commands_do(bpmsr):
    outcomes = bp.compare("paper_comparison")
    printed = bpmsr("compare", "paper_comparison", "--json").json
    assert {label: outcome.summary() for label, outcome in outcomes.items()} == printed

    # A rule from a notebook has no file, and must reach the workers all the same.
    bp.algorithm("still")(lambda own, received, most: own)
    rows = bp.sweep(
        small(), {"algorithm": ["bp-msr", "still"], "F": np.arange(1, 2)}, seeds=2, jobs=2
    )
    assert [(row["algorithm"], row["F"], row["seed"], row["converged_share"]) for row in rows] == [
        ("bp-msr", 1, 0, 1),
        ("bp-msr", 1, 1, 1),
        ("still", 1, 0, 0),
        ("still", 1, 1, 0),
    ]

    run = ROOT / "test/fixtures/v1/signed"
    found = bp.analyze(run, keys=run.parent / "keys")
    assert (
        json.loads(json.dumps(found))
        == bpmsr("analyze", run, "--keys", run.parent / "keys", "--json").json
    )
    assert found.outcome.converged == found["converged"] == robots(4, 5)


def test_a_scenario_follows_a_rule_that_is_defined_anew():
    bp.algorithm("mine")(lambda own, received, most: own)
    scenario = bp.load_scenario(small(algorithm="mine"))
    bp.algorithm("mine")(lambda own, received, most: received[0])
    assert bp.simulate(scenario).converged == robots(4, 5)


def test_every_form_of_a_reference_serves_as_a_change_and_in_a_sweep():
    for given, last in ((5.0, 5), ({0: 5.0, 10: 3}, 3)):
        assert bp.simulate("paper_comparison", reference=given).reference[-1] == last
    rows = bp.sweep("paper_comparison", {"reference": [np.arange(3.0), 7]}, seeds=1, jobs=1)
    assert [row["reference"] for row in rows] == [{"steps": {0: 0, 1: 1, 2: 2}}, {"steps": {0: 7}}]
    with pytest.raises(bp.InputError, match="one state or one for each round"):
        bp.load_scenario(small(initial={"uniform": [0, 1]}, reference=np.linspace(0, 1, 100)))


def test_from_graphs_goes_by_the_labels_of_a_pandas_table_and_refuses_other_shapes():
    pd = pytest.importorskip("pandas")
    given = {"leaders": [0, 1, 2], "max_adversaries": 1, "rounds": 12}
    given["initial"] = pd.Series(np.arange(5.0), index=range(4, -1, -1))
    given["reference"] = pd.Series([1.0, 5.0], index=[0, 10])
    outcome = bp.simulate(bp.from_graphs(1 - np.eye(5), **given))
    assert outcome.states[0, 3:, 0].tolist() == [1, 0]
    assert outcome.reference[[9, 11], 0].tolist() == [1, 5]
    for wrong in ({"leaders": 0}, {"adversaries": [4]}):
        with pytest.raises(bp.InputError, match="expected"):
            bp.from_graphs(1 - np.eye(5), **given | wrong)

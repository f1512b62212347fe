import numpy as np
import pytest

from bpmsr_ros import InputError, load_scenario, simulate, to_graphs
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.planner import Planner
from bpmsr_ros.topology.snapshots import Positions
from bpmsr_ros.topology.sources import LatestReadings, Measured
from bpmsr_ros.topology.watch import Watch
from support.fleets import small


def linked(tmp_path, kind, table, **topology):
    """Return the rounds in which robot_4 hears robot_1."""
    (tmp_path / "trace.csv").write_text(table)
    scenario = load_scenario(small(rounds=8, period=0.1, topology={kind: "trace.csv", **topology}))
    return [
        t for t, graph in enumerate(to_graphs(scenario)) if graph.has_edge("robot_1", "robot_4")
    ]


def test_a_round_takes_the_latest_sample_that_is_fresh_from_either_end(tmp_path):
    table = "t,a,b,range\n100.0,77,78,1\n100.1,1,4,5\n100.45,4,1,5.01\n100.7,1,4,0\n"
    assert linked(tmp_path, "ranges", table, radius=5, max_age=0.2) == [1, 2, 3, 7]
    assert linked(tmp_path, "ranges", table, radius=5, max_age=9) == [1, 2, 3, 4, 7]


def test_positions_link_up_to_and_including_the_radius_in_three_dimensions(tmp_path):
    table = "t,robot,x,y,z\n0,1,0.1,0,0\n0,4,0.4,0,0\n0.3,4,0.4,0,0.01\n"
    assert 0.4 - 0.1 > 0.3
    assert linked(tmp_path, "positions", table, radius=0.3) == [0, 1, 2]


def test_a_sighting_lasts_max_age(tmp_path):
    assert linked(tmp_path, "contacts", "t,a,b\n0,4,1\n0.5,1,4\n", max_age=0.1) == [0, 1, 5, 6]


@pytest.mark.parametrize("where", ["logs", "logs/*.csv", ["logs/1.csv", "logs/4.csv"]])
def test_a_file_per_robot_is_named_by_folder_pattern_or_list(where, tmp_path):
    (tmp_path / "logs").mkdir()
    for robot in (1, 4):
        (tmp_path / f"logs/{robot}.csv").write_text(f"t,x,y\n0,{robot},0\n")
    scenario = load_scenario(small(rounds=1, topology={"positions": where, "radius": 3}))
    assert sorted(to_graphs(scenario)[0].edges) == [("robot_1", "robot_4"), ("robot_4", "robot_1")]


def test_the_tree_finds_the_pairs_that_comparing_all_does():
    points = np.random.default_rng(0).uniform(0, 10, (400, 3))
    points[7] = np.nan
    graph = Positions(points).graph(2.0)
    close = np.linalg.norm(points[:, None] - points, axis=2) <= 2
    np.fill_diagonal(close, False)
    np.testing.assert_array_equal(
        np.column_stack([graph.receivers, graph.senders]), np.argwhere(close)
    )


def test_loss_has_its_rate_and_differs_by_direction_and_round():
    graph = Graph.from_pairs(200, *np.triu_indices(200, 1))
    first, second = (graph.with_loss(0.3, 1, round_) for round_ in (0, 1))
    total = len(graph.keys)
    assert len(first.keys) / total == pytest.approx(0.7, abs=0.01)
    assert np.isin(first.keys, second.keys).sum() / total == pytest.approx(0.49, abs=0.01)
    mirrored = first.senders << 32 | first.receivers
    assert np.isin(first.keys, mirrored).sum() / total == pytest.approx(0.49, abs=0.015)


def test_a_generated_fleet_has_the_density_and_speed_asked_for():
    source = open_source(load_scenario("swarm"))
    assert len(source.graph(500).senders) / 10_000 == pytest.approx(20, rel=0.05)
    moved = np.linalg.norm(source.snapshot(1).points - source.snapshot(0).points, axis=1)
    assert np.median(moved) == pytest.approx(0.2)


def test_a_radius_that_links_everyone_in_a_huge_fleet_is_refused():
    with pytest.raises(InputError, match="links a round; the limit"):
        simulate(load_scenario("swarm", {"topology.positions.random": {"side": 5}}))


def test_robots_are_told_of_those_that_come_near():
    readings = LatestReadings(3, False, 1.0, ())
    for robot, x in enumerate((0, 1, 2.4)):
        readings.put([robot], 0, (x, 0, 0))
    links = Planner(Measured(lambda _: readings.snapshot(0.5), 1.0), 0.2, margin=0.5).links(0)
    lists = links.lists(links.graph, "manager", 0, "abc", range(3))
    assert [(each.hears, each.near) for each in lists] == [
        (("b",), ()),
        (("a",), ("c",)),
        ((), ("b",)),
    ]
    assert not readings.snapshot(1.1).known.any() and not readings.snapshot(-1).known.any()


def test_each_trouble_is_warned_of_once():
    scenario = load_scenario(small())
    watch, points = Watch(scenario.names, scenario.roles), np.zeros((6, 3))
    points[4] = np.nan
    first = watch.data(0, Positions(points))
    assert "missing for robot_5" in first[0] and "same spot" in first[1]
    assert watch.data(1, Positions(points)) == []
    points[0] = np.nan
    assert ["stale for robot_1 in round 2" in w for w in watch.data(2, Positions(points))] == [True]

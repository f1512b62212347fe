import shutil
from pathlib import Path

import networkx as nx
import pytest

import bpmsr_ros as bp
from bpmsr_ros.scenario import graph_files, graph_formats
from support.commands import write_scenario
from support.fleets import play, record
from support.logs import SHAPES, flight, graphs, scenario, write

ONE_WAY = [("robot_1", "robot_2"), ("robot_2", "robot_3")]
BOTH_WAYS = sorted(ONE_WAY + [link[::-1] for link in ONE_WAY])


@pytest.mark.parametrize(
    ("save", "name"),
    [
        (nx.write_edgelist, "g.edgelist"),
        (nx.write_edgelist, "g.edgelist.gz"),
        (nx.write_edgelist, "g.edgelist.bz2"),
        (nx.write_weighted_edgelist, "g.txt"),
        (lambda graph, name: nx.write_edgelist(graph, name, delimiter=",", data=False), "g.csv"),
        (nx.write_graphml, "g.graphml"),
    ],
)
@pytest.mark.parametrize(
    ("kind", "expected"), [(nx.DiGraph, ONE_WAY), (nx.Graph, BOTH_WAYS), (nx.MultiGraph, BOTH_WAYS)]
)
def test_what_networkx_writes(save, name, kind, expected):
    graph = kind()
    graph.add_edges_from([(1, 2), (1, 2), (2, "robot_3"), (2, 2)], weight=0.5, note="a, b # c")
    save(graph, name)
    entry = name if "graphml" in name else {"file": name, "directed": graph.is_directed()}
    assert graphs({"graphs": entry}) == [expected]


@pytest.mark.parametrize(
    "saved",
    [
        b"Weight,Target,Source,Note\n1,2,1,a b\n,,,\n1,3,2,\n",
        b"1.000e+00 2.000e+00\n2.000e+00 3.000e+00\n",
        "Source;Target\r\n1;2\r\n2;3\r\n".encode("utf-16"),
        b'\xef\xbb\xbf"1", "2"\n\n"2", "3"',
        b"# caf\xe9\n1\t2\n2.0\t3 # last\n",
    ],
)
def test_an_edge_list_as_people_save_it_is_directed_with_a_warning(saved, caplog):
    Path("g.txt").write_bytes(saved)
    assert graphs({"graphs": "g.txt"}) == [ONE_WAY] and "directed: true" in caplog.text


def test_columns_that_have_no_effect_are_named_once_for_all_files(caplog):
    write(dict.fromkeys(["g1.csv", "g2.csv", "g3.csv"], "source,target,time\n1,2,0\n2,3,9\n"))
    assert graphs({"graphs": {"file": "logs", "directed": True}}) == [ONE_WAY] * 3
    assert len(caplog.messages) == 1 and "whatever time may say" in caplog.text


def test_graphml_that_an_editor_saved_again_with_its_own_node_names():
    text = "\n".join(nx.generate_graphml(nx.DiGraph([("n 0", "n1"), ("n1", 3)])))
    Path("g.xml").write_text('<?xml version="1.0" encoding="utf-8"?>\n' + text, "utf-16")
    assert graphs({"graphs": {"file": "g.xml", "names": {"n 0": 1, "n1": 2}}}) == [ONE_WAY]


def test_files_come_in_the_order_of_their_numbers_among_typed_graphs():
    write({"g10.txt": "1 3\n3 1\n", "g9.txt": "", "g2.txt": "2 3\n3 2\n"})
    assert [len(graph) and graph[0] for graph in graphs({"graphs": ["logs/g*.txt", [[2, 1]]]})] == [
        ("robot_2", "robot_3"),
        0,
        ("robot_1", "robot_3"),
        ("robot_2", "robot_1"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "phrase"),
    [
        ("g.txt", "1 2\n3\n", "g.txt, line 2: expected an edge"),
        ("g.txt", "1 2 3\n2 3\n", "g.txt, line 2: expected an edge"),
        ("g.txt", "1,2\n#N/A,3\n", "line 2: the node '#N/A'"),
        ("g.txt", "0 1 1 0\n", "g.txt, line 1: expected an edge"),
        ("g.txt", "1 2\n2 9\n", "g.txt, at [1][1]: robot_9 is not in the fleet"),
        ("g.txt", "0 1\n", "robot_0 is not in the fleet; expected one of robot_1"),
        ("g.txt", "1 a-b\n", "line 1: the node 'a-b' is no robot's name"),
        ("g.adjlist", "1 2 3\n", "save it as an edge list or GraphML"),
        ("g.graphml", "<graphml><graph>", "not valid GraphML"),
        ("g.graphml", "<graphml><graph ></graph><graph ></graph></graphml>", "several graphs"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "a">]><graphml>&a;</graphml>', "XML entities"),
        ("g.txt", "1 2\n2 1\n1 3\n3 1\n", "limit of 4 links"),
        ("g.txt", "#" * 201, "more than 200 characters"),
    ],
)
def test_a_bad_file_gets_one_message(name, content, phrase, bpmsr, monkeypatch):
    monkeypatch.setattr(graph_files, "MAX_LINKS", 4)
    monkeypatch.setattr(graph_formats, "MAX_CHARACTERS", 200)
    Path(name).write_text(content)
    bpmsr(
        "simulate", write_scenario(scenario({"graphs": {"file": name, "directed": True}}))
    ).refused(phrase)


def test_a_graph_file_is_an_input_and_a_sweep_notices_its_edit(bpmsr):
    write({"a.txt": "1 2\n2 1\n", "b.txt": "1 2\n2 1\n1 3\n"})
    path = write_scenario(scenario({"graphs": "logs/a.txt"}))
    bpmsr("simulate", path, "--csv", "logs/a.txt").refused("over an input")
    rows = bp.sweep(
        path, {"topology.graphs": ["logs/a.txt", "logs/b.txt"]}, seeds=1, jobs=1, out="s"
    )
    assert [float(row["converged_share"]) for row in rows] == [0.5, 1]
    write({"a.txt": "1 3\n3 1\n"})
    with pytest.raises(bp.InputError, match="another sweep"):
        bp.sweep(path, {"topology.graphs": ["logs/a.txt"]}, seeds=1, jobs=1, out="s")


def test_a_sweep_reads_a_log_again_for_other_names():
    write({"1.csv": "t,x,y\n0,0,0\n", "near.csv": "t,x,y\n0,1,0\n", "far.csv": "t,x,y\n0,9,0\n"})
    given = scenario({"positions": "logs", "max_age": 99})
    rows = bp.sweep(given, {"topology.names": [{"near": 2}, {"far": 2}]}, seeds=1, jobs=1)
    assert [float(row["converged_share"]) for row in rows] == [0.5, 0]


@pytest.mark.parametrize(
    "topology",
    [
        {"graphs": {"file": "logs/g.txt", "directed": False}},
        {"positions": {"logs/1.csv": 1, "logs/[23].csv": 2}, "names": {"x y": 3}},
    ],
)
def test_a_bag_outlives_the_files_that_its_scenario_names(topology, bpmsr):
    write(SHAPES["gps"][0](flight()) | {"g.txt": "1 2\n2 3\n"})
    path = write_scenario(scenario(topology))
    assert bpmsr("check", path).status == bpmsr("compare", path, "--json").status == 0
    loaded = bp.load_scenario(path)
    record(Path("bag"), loaded, play(loaded).log)
    expected = bp.simulate(loaded).summary()["tracking_error"]
    shutil.rmtree("logs")
    assert bpmsr("replay", "bag", "--json").json["tracking_error"] == pytest.approx(expected)

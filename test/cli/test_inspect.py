from pathlib import Path

import pytest
import yaml
from matplotlib.lines import Line2D

from bpmsr_ros import load_scenario, to_graphs
from bpmsr_ros.analysis.inspection import inspect
from bpmsr_ros.report.log_figure import log_figure
from support.commands import ROOT
from support.logs import SHAPES, Messages, degrees, flight, links, messages, per_robot, text, write

POINTS = flight()
ROS = Messages()


def graphs_of_printed(bpmsr, *words):
    """Save the output in another folder, and read it at the flight's own steps and radius."""
    result = bpmsr("inspect", *words)
    assert result.status == 0, result.err
    path = Path(write({"mine.yaml": result.out}, "elsewhere"), "mine.yaml")
    assert bpmsr("simulate", path).status == 0
    scenario = load_scenario(path, {"radius": 5, "period": 0.5, "rounds": 12})
    return [
        sorted((f"robot_{u[-1]}", f"robot_{v[-1]}") for u, v in g.edges)
        for g in to_graphs(scenario)
    ]


@pytest.mark.parametrize("shape", ["gps", "motive", "px4 local", "plotjuggler", "frames"])
def test_the_printed_scenario_gives_the_true_graphs(shape, bpmsr):
    files, keys = SHAPES[shape]
    settings = ["--set", "units.t=60 Hz"] if keys else []
    assert graphs_of_printed(bpmsr, write(files(POINTS)), *settings) == links(POINTS)


def test_it_tells_fields_units_rate_extent_and_gaps(bpmsr):
    rows = [(100 * k, 1, k, 5, "ok") for k in range(50)]
    rows += [(100 * k, 2, 0, -20, "ok") for k in range(50) if not 10 < k < 30]
    write({"log.csv": text("Time [ms],id,x_cm,y_cm,mode", rows)})
    found = bpmsr("inspect", "logs/log.csv", "--json").json
    assert (found["robots"], found["duration"], found["gaps"]) == (["robot_1", "robot_2"], 4.9, 1)
    assert found["rate"] == pytest.approx(10) and found["by_robot"][1]["longest_gap"] == 2
    assert found["extent"] == {"x": [0, 0.49], "y": [-0.2, 0.05], "z": [0, 0]}
    assert found["unused_columns"] == ["mode"]
    assert [(f["field"], f["source"], f["unit"]) for f in found["fields"]] == [
        ("t", "Time [ms]", "ms"),
        ("robot", "id", ""),
        ("x", "x_cm", "cm"),
        ("y", "y_cm", "cm"),
    ]
    shown = bpmsr("inspect", "logs/log.csv").out
    assert yaml.safe_load(shown)["topology"] == found["scenario"]["topology"]
    assert "over 4.9 s, at 10 Hz" in shown and "1, up to 2.00 s" in shown


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("t,a,b,range\n0,1,2,3\n", "ranges"),
        ("t i j\n0 1 2\n", "contacts"),
        ("0 CONN 1 2 up\n", "contacts"),
        ("t,x,y\n0,1,2\n", "positions"),
    ],
)
def test_it_tells_the_kinds_apart_and_draws_each(content, kind, bpmsr):
    write({"log.txt": content})
    found = bpmsr("inspect", "logs/log.txt", "--json", "--plot", "log.svg").json
    assert found["kind"] == kind and Path("log.svg").stat().st_size
    assert load_scenario(found["scenario"]).topology.kind == kind


def test_it_prints_no_scenario_that_would_misread(bpmsr):
    write({"two.csv": "t,a,b,uwb_range,true_range\n0,1,2,3,4\n", "odd.csv": "t,p,q\n0,1,2\n"})
    bpmsr("inspect", "logs/two.csv").refused("could each be range")
    assert bpmsr("inspect", "logs/two.csv", "--set", "columns.range=4", "--json").json[
        "extent"
    ] == {"range": [3, 3]}
    bpmsr("inspect", "logs/odd.csv").refused("no column for x", "--as")
    boot = write(per_robot("timestamp,x,y,z", lambda k, *p: (k * 500_000, *p))(POINTS), "boot")
    bpmsr("inspect", boot).refused("units: {t: UNIT}")
    bpmsr("inspect", "nowhere").refused("no file at")
    bpmsr("inspect", boot, "--set", "radius=3").refused("expected a key of")
    bpmsr("inspect", boot, "--set", "units.t=us", "--plot", "boot/a.png").refused("into one")


def test_a_logs_text_stays_text(bpmsr):
    names = ['"a\nrounds: 1"', "TRUE", "$\\frac{$", "_x", "1e3x", "\x1b[2J", "a b", "a_b"]
    write({"log: #1.csv": text("t,name,x,y", [(0, name, k, 0) for k, name in enumerate(names)])})
    result = bpmsr("inspect", "logs/log: #1.csv", "--plot", "a.png")
    assert "\x1b" not in result.out
    Path("s.yaml").write_text(result.out)
    graph = to_graphs(load_scenario("s.yaml", {"radius": 1}))[0]
    assert (len(graph), len(graph.edges)) == (8, 14)


def test_a_path_is_broken_where_its_robot_has_no_data():
    write({"1.csv": text("t,x,y", [(t, t, 0) for t in (0, 1, 2, 3, 9, 10)])})
    line = log_figure(inspect([str(Path("logs").absolute())], None, {})).axes[0].findobj(Line2D)[0]
    assert str(line.get_xdata().tolist()) == "[0.0, 1.0, 2.0, 3.0, nan, 9.0, 10.0]"


def at_origin(_):
    return ROS.pose((0, 0, 0))


@pytest.mark.parametrize(
    ("rows", "topics"),
    [
        (
            [
                *messages(POINTS, "/firefly{}/gps/fix", lambda p: ROS.fix(degrees(p))),
                *messages(POINTS, "/firefly{}/goal_pose", at_origin),
            ],
            "/{robot}/gps/fix",
        ),
        (
            [
                *messages(POINTS, "/vicon/cf{0}/cf{0}", ROS.pose),
                *messages(POINTS, "/cf{}/sonar", lambda _: ROS.range(1)),
            ],
            "/vicon/{robot}/{robot}",
        ),
        ([*messages(POINTS, "/pose_{}", ROS.point)], "/pose_{robot}"),
        (
            [
                (k / 2, "/poses", ROS.named(dict(zip(["cf1", "cf2", "cf3"], step, strict=True))))
                for k, step in enumerate(POINTS.tolist())
            ],
            "/poses",
        ),
        (
            [
                (t, "/tf", ROS.tf(name, p))
                for t, name, p in messages(POINTS, "tb{}/base_link", list)
            ],
            {f"tb{n}/base_link": f"tb{n}" for n in (1, 2, 3)},
        ),
    ],
)
def test_it_finds_the_topics_of_a_bag(rows, topics, bpmsr):
    bag = ROS.record("bag", sorted(rows, key=lambda row: row[0]))
    found = bpmsr("inspect", bag, "--json").json
    assert found["scenario"]["topology"]["topics"] == topics and not found["alternatives"]
    assert graphs_of_printed(bpmsr, bag) == links(POINTS)


def test_a_bag_for_each_robot_with_one_topic(bpmsr):
    for robot in (1, 2, 3):
        ROS.record(
            f"logs/uav{robot}", messages(POINTS, "/mavros/local_position/pose", ROS.pose, robot)
        )
    assert graphs_of_printed(bpmsr, "logs") == links(POINTS)


def test_a_bag_with_nothing_usable_has_its_types_named(bpmsr):
    ROS.record("bag", [(t, "/chatter", ROS.make("std_msgs/msg/String", "hi")) for t in (0, 1)])
    bpmsr("inspect", "bag").refused("std_msgs/msg/String (2)")
    bpmsr("inspect", "bag", "--topics", "/{robot}/odom").refused("std_msgs/msg/String (2)")


@pytest.mark.parametrize("status", [0, -1])
def test_gps_goes_before_an_autopilots_local_position_unless_it_has_no_fix(status, bpmsr):
    local = messages(POINTS - POINTS[0], "/uav{}/mavros/local_position/pose", ROS.pose)
    fixes = messages(
        POINTS, "/uav{}/mavros/global_position/global", lambda p: ROS.fix(degrees(p), status)
    )
    bag = ROS.record("bag", sorted([*local, *fixes], key=lambda row: row[0]))
    if status == 0:
        assert graphs_of_printed(bpmsr, bag) == links(POINTS)
    else:
        assert (
            "local_position/pose (PoseStamped) and 2 more from where" in bpmsr("inspect", bag).err
        )


@pytest.mark.parametrize(
    ("points", "doubt"),
    [(POINTS - POINTS[0], "share one origin"), (POINTS * 1e-5 + 11, "if x and y are degrees")],
)
def test_it_doubts_what_a_run_would_doubt(points, doubt, bpmsr):
    Path("s.yaml").write_text((result := bpmsr("inspect", write(SHAPES["long"][0](points)))).out)
    assert doubt in result.err and doubt in bpmsr("simulate", "s.yaml").err


def test_a_fleets_own_bag_without_poses_is_sent_to_analyze(bpmsr):
    bag = ROOT / "test/fixtures/v1/plain/bag"
    bpmsr("inspect", bag).refused("holds no positions or ranges", "`bpmsr analyze ")

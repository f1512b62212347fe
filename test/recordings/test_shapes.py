"""Tables as tools write them give the graphs that plain arithmetic gives, or are refused."""

import math
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from bpmsr_ros import InputError, load_scenario, to_graphs
from bpmsr_ros.recordings.sources import read_samples
from bpmsr_ros.recordings.tables import headers, read_trace
from support.commands import ROOT
from support.logs import (
    SHAPES,
    degrees,
    flight,
    graphs,
    links,
    motive,
    per_robot,
    scenario,
    text,
    wide,
    write,
)

POINTS = flight()
LINKS = links(POINTS)
FORMS = {
    "as written": str.encode,
    "utf-16, tabs and crlf": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": lambda t: re.sub(
        r"(?<=\d)\.(\d+)", r",\g<1>0", t.replace(",", ";")
    ).encode("utf-8-sig"),
    "upper case": lambda t: t.upper().replace("ROBOT_", "robot_").encode(),
}


def samples(files, kind="positions", **options):
    write(files)
    return read_trace([Path("logs", name) for name in files], kind, **options)


def contacts(content, **options):
    found = samples({"log.txt": content}, "contacts", **options)
    pairs = ("".join(sorted(found.names[i][-1] for i in who)) for who in found.who)
    return [
        f"{p} {t:g}-{end:g}"
        for p, t, end in zip(pairs, found.times, found.values[:, 0], strict=True)
    ]


def test_the_flight_needs_every_axis_and_has_no_link_near_the_radius():
    for axis in range(3):
        assert links(np.delete(POINTS, axis, axis=2)) != LINKS
    assert links(POINTS, 4.98) == LINKS == links(POINTS, 5.02)


def test_the_manuals_first_example_gives_the_links_that_it_promises(caplog):
    page = (ROOT / "docs" / "traces.md").read_text()
    for name, content in re.findall(r"(?s)cat > (\S+) <<'END'\n(.*?)END", page):
        Path(name).write_text(content)
    found = [sorted(graph.to_undirected().edges) for graph in to_graphs("walk.yaml")]
    near, far = [("robot_1", "robot_2")], [("robot_2", "robot_3")]
    assert found == [near] * 50 + [near + far] * 50 and not caplog.messages


def test_each_shared_case_gives_the_graphs_of_its_clean_twin(shared):
    folders = sorted((shared / "cases" / "logs").iterdir())
    assert len(folders) >= 18
    for folder in folders:
        ours, clean = (
            [*map(dict, (g.adj for g in to_graphs(folder / f"{name}.yaml")))]
            for name in ("scenario", "clean")
        )
        assert ours == clean, folder.name


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_in_every_form_gives_the_same_graphs(shape, form):
    files, keys = SHAPES[shape]
    assert graphs({"positions": write(files(POINTS), encode=FORMS[form]), **keys}) == LINKS


@pytest.mark.parametrize("shape", ["gps", "plotjuggler"])
def test_ten_times_the_rows_take_at_most_ten_times_the_memory(shape):
    def peak(steps):
        paths = [*Path(write(SHAPES[shape][0](flight(steps)), f"n{steps}")).iterdir()]
        tracemalloc.start()
        assert len(read_trace(paths, "positions").times) == 3 * steps
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1000) < 11 * peak(100)


def test_ten_times_the_columns_take_at_most_ten_times_the_work(monkeypatch):
    calls, split = [], headers.Label
    monkeypatch.setattr(headers, "Label", lambda *parts: calls.append(1) or split(*parts))
    counts = []
    for robots in (20, 200):
        assert len(samples(SHAPES["wide"][0](flight(3, robots))).names) == robots
        counts.append(len(calls) - sum(counts))
    assert counts[1] < 11 * counts[0]


@pytest.mark.parametrize(
    ("name", "source", "keys"),
    [
        ("Drone {}.csv", "logs/Drone {robot}.csv", {}),
        ("uav0{}/gt/data.csv", "logs/uav{robot}/*/data.csv", {}),
        ("uav{}/part.csv", "logs/uav{robot}", {}),
        ("r{0}/r{0}_log.csv", "logs/r{robot}/r{robot}_log.csv", {}),
        ("run7_{}_final.csv", "logs\\*_{robot}_*.csv", {}),
        ("00{}_20240506.csv", "logs/{robot}*.csv", {}),
        ("log{}.csv", {"logs/log1.csv": 1, "logs/*2.csv": "robot_2", "logs/log3.csv": 3}, {}),
        ("Drone {}.csv", "logs", {"names": {"Drone 1": 1, "Drone 2": 2, "Drone 3": 3}}),
    ],
)
def test_a_path_names_its_robot_whatever_a_column_of_ids_holds(name, source, keys):
    header = "t,n,x,y,z" if keys else "t,id,x,y,z"
    write(per_robot(header, lambda k, *p: (k / 2, k, *p), name)(POINTS))
    assert graphs({"positions": source, **keys}) == LINKS


def test_names_in_cells_are_mapped_once_even_when_they_swap():
    cells = {0: "2", 1: "1", 2: "aa:bb:cc"}
    rows = (
        [k / 2, cells[r], *p] for k, step in enumerate(POINTS.tolist()) for r, p in enumerate(step)
    )
    names = {2: 1, 1: 2, "aa:bb:cc": 3}
    assert (
        graphs({"positions": write({"a.csv": text("t,id,x,y,z", rows)}), "names": names}) == LINKS
    )


def ranges(a, b):
    return np.round(np.linalg.norm(POINTS[:, a - 1] - POINTS[:, b - 1], axis=1), 4).tolist()


PAIRS = [(1, 2), (1, 3), (2, 3)]
BY_PAIR = {
    f"robot_{a}_robot_{b}.csv": text("t,range", zip(np.arange(12) / 2, ranges(a, b), strict=True))
    for a, b in PAIRS
}
BY_OWNER = {
    f"uwb{a}.csv": text(
        "t,peer,range", ([k / 2, b, d] for b in range(a + 1, 4) for k, d in enumerate(ranges(a, b)))
    )
    for a in (1, 2)
}
BY_COLUMN = {
    "log.csv": text(
        "t,d_1_2,d_1_3,d_2_3", zip(np.arange(12) / 2, *(ranges(*p) for p in PAIRS), strict=True)
    )
}


@pytest.mark.parametrize(
    ("files", "source", "keys"),
    [
        (BY_PAIR, "logs/{a}_{b}.csv", {}),
        (BY_PAIR, {f"logs/robot_{a}_robot_{b}.csv": [a, b] for a, b in PAIRS}, {}),
        (BY_OWNER, "logs/uwb{a}.csv", {}),
        (BY_COLUMN, "logs", {"columns": {"range": "d_{a}_{b}"}}),
    ],
)
def test_pairs_in_paths_and_headers(files, source, keys):
    write(files)
    assert graphs({"ranges": source, **keys}) == LINKS


def test_a_robot_with_two_positions_is_refused_until_a_pattern_chooses():
    series = [
        f"/robot_{{}}/{topic}/pose/position/{axis}" for topic in ("goal", "mocap") for axis in "xyz"
    ]
    folder = write(wide(*series, cells=lambda p: [0, 0, 0, *p], time="__time")(POINTS))
    with pytest.raises(InputError, match=r"several positions.*\{robot\}"):
        graphs({"positions": folder})
    assert (
        graphs({"positions": folder, "columns": {"x": "/{robot}/mocap/pose/position/x"}}) == LINKS
    )


def test_a_robot_never_takes_the_columns_of_another():
    header = "t,/a/position/x,/a/position/y,/b/position/x,/b/position/y,/b/position/z"
    assert samples({"log.csv": f"{header}\n0,1,2,3,4,5\n"}).values.tolist() == [
        [1, 2, 0],
        [3, 4, 5],
    ]
    found = samples({"log.csv": "t,a_lat,a_lon,a_fix_type,b_lat,b_lon\n0,48,11,1,48,11\n"})
    assert found.names == ("b",)


def test_each_robot_may_have_its_own_time_column():
    found = samples({"log.csv": "t1,x1,y1,t2,x2,y2\n5,1,1,7,2,2\n6,1,1,,,\n"})
    assert (found.times.tolist(), found.who.ravel().tolist()) == ([0, 1, 2], [0, 0, 1])


@pytest.mark.parametrize("columns", [{"x": "y", "y": "x"}, {"x": 5, "y": 6, "z": 7}])
def test_px4s_reference_points_count_however_its_axes_are_named(columns):
    assert graphs({"positions": write(SHAPES["px4 local"][0](POINTS)), "columns": columns}) == LINKS


def test_motive_files_of_one_body_go_by_the_name_that_the_fleet_knows():
    def take(robot, body):
        return motive(POINTS[:, robot - 1 : robot], name=body)["log.csv"]

    by_file = {f"{robot}.csv": take(robot, "RigidBody 01") for robot in (1, 2, 3)}
    by_body = {f"Take {9 - robot}.csv": take(robot, f"robot_{robot}") for robot in (1, 2, 3)}
    assert (
        graphs({"positions": write(by_file, "a")})
        == graphs({"positions": write(by_body, "b")})
        == LINKS
    )
    exchanged = {"y": "{robot}/Position/Z", "z": "{robot}/Position/Y"}
    assert graphs({"positions": "a", "columns": exchanged}) == LINKS


def test_a_robots_motive_file_with_other_bodies_is_refused_until_one_is_chosen():
    write({f"{n + 1}.csv": motive(POINTS[:, [0, n]], name="b{}")["log.csv"] for n in range(3)})
    with pytest.raises(InputError, match="names one robot, but it holds b1, b2"):
        graphs({"positions": "logs/{robot}.csv"})
    columns = {"x": "b2/Position/X", "y": "b2/Position/Y"}
    assert graphs({"positions": "logs/{robot}.csv", "columns": columns}) == LINKS


def test_files_that_all_name_one_robot_draw_a_warning_that_leads_to_the_truth(caplog):
    write(per_robot("t,id,x,y,z", lambda k, *p: (k / 2, 1, *p))(POINTS))
    assert graphs({"positions": "logs/{robot}.csv"}) == LINKS and not caplog.messages
    assert graphs({"positions": "logs"}) != LINKS and "write {robot} where" in caplog.text


def test_a_log_that_goes_on_in_another_file_beside_notes_draws_no_warning(caplog):
    files = {"a.csv": "t,id,x,y\n0,1,0,0\n1,1,1,0\n", "b.csv": "t,id,x,y\n1,1,1,0\n2,1,2,0\n"}
    write(files | {"sensor.yaml": "data: [1.0, 0.0,\n  0.0, 1.0,\n  0.0, 1.0]\n"})
    found = read_samples(load_scenario(scenario({"positions": "logs"})))
    assert found.values[:, 0].tolist() == [0, 1, 2] and "were mixed" not in caplog.text


def test_a_wide_table_in_both_metres_and_degrees_is_refused_until_a_pattern_chooses():
    headers = [f"{field}{{}}" for field in ("x", "y", "z", "lat", "lon", "alt")]
    folder = write(wide(*headers, cells=lambda p: [0, 0, 0, *degrees(p)])(POINTS))
    with pytest.raises(InputError, match=r"several positions.*or lat for degrees"):
        graphs({"positions": folder})
    assert graphs({"positions": folder, "columns": {"lat": "lat{robot}"}}) == LINKS


def test_a_reference_point_is_not_offered_as_a_position():
    headers = [f"/robot_{{}}/out/{field}" for field in ("ref_lat", "ref_lon", "x", "y", "z")]
    assert (
        graphs({"positions": write(wide(*headers, cells=lambda p: [48, 11, *p])(POINTS))}) == LINKS
    )


def test_motives_y_up_draws_a_warning_beside_obstacles_until_it_is_exchanged(caplog):
    folder, obstacles = write(motive(POINTS * (1, 0.1, 1))), [{"center": [50, 50], "radius": 1}]
    columns = {"y": "{robot}/Position/Z", "z": "{robot}/Position/Y"}
    exchanged = load_scenario(
        scenario({"positions": folder, "columns": columns}, obstacles=obstacles)
    )
    assert read_samples(exchanged).values[0] == pytest.approx(
        POINTS[0, 0, [0, 2, 1]] * (1, 1, 0.1), abs=1e-3
    )
    assert not caplog.messages
    graphs({"positions": folder}, obstacles=obstacles)
    assert "y seems to be up" in caplog.text


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("fix_type", 3, 1), ("status.status", 0, -1), ("Fix", "3D", "No Fix"), ("gps_fix", 1, 0)],
)
def test_a_fix_without_a_position_is_left_out(column, good, bad, caplog):
    rows = [
        (0, 0, 0, good),
        (1, "", "", good),
        (2, 47, 11, bad),
        (3, 48, 11, good),
        (4, 0, 11, good),
    ]
    found = samples({"1.csv": text(f"t,lat,lon,{column}", rows)})
    assert found.times.tolist() == [0, 1] and found.account.origin == (48, 11, 0)
    assert "left out 2 rows, starting here, with no fix" in caplog.text


def test_a_robot_without_heights_is_not_put_at_sea_level(caplog):
    found = samples(
        {"1.csv": "t,lat,lon,alt\n0,48,11,500\n1,48,11,\n", "2.csv": "t,lat,lon\n0,48,11\n"}
    )
    assert np.abs(found.values).max() < 1e-6 and "without a height" in caplog.text


@pytest.mark.parametrize("header", ["hMSL", "altitude_above_seaLevel(meters)", "alt_wgs84", "elev"])
def test_a_height_under_an_unknown_header_draws_a_warning_that_leads_to_it(header, caplog):
    files = per_robot(f"t,lat,lon,{header},speed (km/h)", lambda k, *p: (k / 2, *degrees(p), 1))
    topology = {"positions": write(files(POINTS))}
    assert graphs(topology | {"columns": {"height": header}}) == LINKS and not caplog.messages
    assert graphs(topology) != LINKS and f"at one height; if '{header}'" in caplog.text


def test_local_metres_beside_degrees_are_taken_with_a_warning(caplog):
    assert samples({"1.csv": "t,x,y,lat,lon\n0,1,2,48,11\n"}).values.tolist() == [[1, 2, 0]]
    assert "one origin for all robots" in caplog.text


def test_degrees_under_the_headers_x_and_y_draw_a_warning_that_leads_to_the_truth(caplog):
    folder = write(per_robot("t,y,x,z", lambda k, *p: (k / 2, *degrees(p)))(POINTS))
    assert graphs({"positions": folder}) != LINKS and "if x and y are degrees" in caplog.text
    assert graphs({"positions": folder, "columns": {"lon": "x", "lat": "y"}}) == LINKS


ONE_BODY = motive(POINTS[:, :1])["log.csv"]
REFUSALS = [
    ("t,lat,lon\n0,48,11\n", {"columns": {"x": "lon", "y": "lat"}}, "'lon' holds degrees"),
    ("t,/r/fix/latitude,e\n0,48,11\n", {"columns": {"x": 3, "y": 2}}, "latitude' holds degrees"),
    ("t,lat,lon\n0,48,11\n", {"columns": {"lat": 2, "z": 3}}, "as degrees, so it has no z"),
    ("t,x [deg],y [deg]\n0,11,48\n", {"units": {"x": "m"}}, r"'x \[deg\]' holds degrees"),
    ("t,lat,lon,baro\n0,48,11,9\n", {"columns": {"z": "baro"}}, "has no z; its keys are lat"),
    ("t,breite,laenge\n0,48,11\n", {}, "for degrees, the keys are lat, lon and height"),
    ("0,48.5,11.5\n", {}, "any height with z; for degrees, the keys are lat"),
    ("t,p[0],p[1],p[2]\n0,1,2,3\n", {"columns": {"x": 2}}, "for y.*any height with z"),
    ("t,lat,lon\n0,480000000,110000000\n", {}, "beyond 90 degrees.*lat: UNIT"),
    ("t,lat_e7,lon_e7,alt\n0,480000000,110000000,500000\n", {}, "height: UNIT"),
    (ONE_BODY, {"columns": {"x": 3, "y": 4, "z": 5}}, "'robot_1/Rotation/X' is a rotation"),
    ("Frame,Time,X,Y,Z,W,X,Y,Z\n0,0,1,2,3,4,5,6,7\n", {}, r"by number \(3, 7\)"),
    ("t,x1,y1,x2\n0,1,2,3\n", {"columns": {"x": "x{robot}"}}, "no column for y of robot_2"),
    ("frame,x,y\n1,2,3\n", {}, "counts frames.*RATE Hz"),
    ("time_sec,time_nsec,x,y\n5,5000000000,1,2\n", {}, "no part of a second"),
    (
        "t,x1,y1,x2\n0,1,2,3\n",
        {"columns": {"x": "x{robot}", "y": "y{robot}"}},
        "'y{robot}' for robot_2",
    ),
    ("t,x1,y1\n0,1,2\n", {"columns": {"x": "east{robot}"}}, "no column matches"),
    (
        "t,a,b,state\n0,1,2,up\n1,1,2,down\n2,1,2,flaky\n",
        {"kind": "contacts"},
        "line 4: .*neither up nor down",
    ),
    (
        "t,a,b,how\n0,1,2,joined\n",
        {"kind": "contacts", "columns": {"state": "how"}},
        "neither up nor down",
    ),
    ("t,a,b,connected\n0,1,2,0\n", {"kind": "contacts"}, "no link ever goes up"),
    ("0 CONN 1 2 up\n1 CONN 1 down\n", {"kind": "contacts"}, "line 2: expected TIME CONN"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_refusal_names_its_cause_and_guesses_no_column_or_unit(content, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        samples({"1.csv": content}, **options)
    offered = re.findall(
        r"\w+: ([^,}]+)", "".join(re.findall(r"`\w+: (\{.*?\})`", str(refusal.value)))
    )
    assert all(re.fullmatch("[A-Z/]+( Hz)?", value) for value in offered)


def test_degrees_and_metres_do_not_mix():
    with pytest.raises(InputError, match=r"2\.csv, line 2: holds lengths, but .*1\.csv"):
        samples({"1.csv": "t,lat,lon\n0,48,11\n", "2.csv": "t,x,y\n0,1,2\n"})


@pytest.mark.parametrize(("unit", "scale"), [("ms", 500), ("us", 500_000)])
def test_a_clock_from_boot_is_refused_until_its_unit_is_stated(unit, scale):
    folder = write(per_robot("timestamp,x,y,z", lambda k, *p: ((62 + k) * scale, *p))(POINTS))
    with pytest.raises(InputError, match=rf"units: \{{t: UNIT\}}.* 5\.5 s in {unit}"):
        graphs({"positions": folder})
    assert graphs({"positions": folder, "units": {"t": unit}}) == LINKS


def circling(seconds, speed):
    """Return robot 2's distance from robot 1, which passes the radius now and then."""
    return np.round(5.2 + 2 * np.sin(seconds * speed / 2), 4)


def approach(kind, stamps, distances):
    if kind == "ranges":
        rows = ((t, 1, 2, d) for t, d in zip(stamps, distances, strict=True))
        return {kind: write({"log.csv": text("t,a,b,range", rows)})}
    rows = ((t, 0, 0, d, 0) for t, d in zip(stamps, distances, strict=True))
    return {kind: write({"log.csv": text("t,x1,y1,x2,y2", rows)})}


@pytest.mark.parametrize(
    ("kind", "step", "max_age"),
    [("positions", 3, 1), ("positions", 2, 5), ("positions", 1, 1), ("ranges", 0.5, 1)],
)
def test_milliseconds_at_a_high_rate_draw_a_warning_that_leads_to_the_truth(
    kind, step, max_age, caplog
):
    stamps = np.arange(0, 1001, step)
    topology = approach(kind, 7000 + stamps, circling(stamps / 1000, 9)) | {"max_age": max_age}
    keys = {"followers": [2], "period": 0.2, "rounds": 5}
    found = graphs(topology | {"units": {"t": "ms"}}, **keys)
    assert [bool(graph) for graph in found] == [False, False, False, False, True]
    assert not caplog.messages
    assert graphs(topology, **keys) != found
    assert len(caplog.messages) == 1 and "`units: {t: UNIT}`" in caplog.text


@pytest.mark.parametrize(("speed", "noise"), [(0, 0), (0, 0.003), (0, 0.5), (0.1, 0), (20, 0.5)])
@pytest.mark.parametrize("kind", ["positions", "ranges"])
def test_a_long_log_in_whole_seconds_and_metres_draws_no_warning(kind, speed, noise, caplog):
    stamps = np.arange(600)
    distances = circling(stamps, speed) + np.random.default_rng(0).normal(0, noise, 600).round(4)
    read_samples(load_scenario(scenario(approach(kind, stamps, distances), followers=[2])))
    assert not caplog.messages


@pytest.mark.parametrize(
    "files", [motive(POINTS), SHAPES["long"][0](POINTS * 1000)], ids=["motive", "long"]
)
def test_millimetres_with_no_unit_draw_a_warning_that_leads_to_the_truth(files, caplog):
    topology = {"positions": write({"log.csv": re.sub("^Format Version.*", "", files["log.csv"])})}
    assert graphs(topology | {"units": dict.fromkeys("xyz", "mm")}) == LINKS
    assert not caplog.messages
    assert graphs(topology) != LINKS
    assert len(caplog.messages) == 1 and "{x: UNIT, y: UNIT, z: UNIT}" in caplog.text


def test_a_motive_export_without_its_unit_is_doubted_though_nothing_moves(caplog):
    graphs({"positions": write({"log.csv": motive(POINTS[[0] * 12])["log.csv"].split("\n", 1)[1]})})
    assert "Length Units" in caplog.text


def test_radians_are_refused_until_their_unit_is_stated():
    def row(k, *point):
        latitude, longitude, height = degrees(point)
        return k / 2, math.radians(latitude), math.radians(longitude), height

    topology = {"positions": write(per_robot("t,lat,lon,alt", row)(POINTS))}
    with pytest.raises(InputError, match=r"may be radians.*\{lat: UNIT, lon: UNIT\}"):
        graphs(topology)
    assert graphs(topology | {"units": {"lat": "rad", "lon": "rad"}}) == LINKS


@pytest.mark.parametrize(
    ("header", "latitude", "longitude", "warnings"),
    [
        ("lat,lon", 1.3, 103.8, 0),  # Singapore
        ("lat,lon", 51.5, -0.1, 0),  # London
        ("lat [deg],lon", 1, 1, 0),
        ("lat,lon", 0.0001, 0.0001, 1),  # a simulator's world
    ],
)
def test_degrees_near_the_equator_or_the_meridian_load(
    header, latitude, longitude, warnings, caplog
):
    rows = [(0, 1, latitude, longitude, 0), (0, 2, latitude + 0.001, longitude, 100)]
    found = samples({"log.csv": text(f"t,id,{header},alt [ft]", rows)})
    assert found.values[1] == pytest.approx([0, 111, 30.48], abs=0.5)
    assert len(caplog.messages) == warnings


def test_a_px4_log_that_never_has_a_valid_position_is_refused_by_that_columns_name():
    with pytest.raises(InputError, match=r"no fix \(see 'xy_valid'\).*delete the column"):
        samples({"1.csv": "timestamp,ref_lat,ref_lon,x,y,xy_valid\n0,0,0,0,0,0\n9000,0,0,0,0,0\n"})


def test_samples_that_really_are_far_apart_load(caplog):
    folder = write(per_robot("t,x,y,z", lambda k, *p: (60 * k, *p))(POINTS))
    assert graphs({"positions": folder, "max_age": 60}, period=60) == LINKS and not caplog.messages
    assert graphs({"positions": folder, "units": {"t": "s"}})[0] == LINKS[0]
    assert "much further apart than max_age" in caplog.text


@pytest.mark.parametrize(
    "header", ["timestamp,ref_lat,ref_lon,x,y,z", "#timestamp,a,b,p_RS_R_x,p_RS_R_y,p_RS_R_z"]
)
def test_a_loggers_stamps_that_someone_turned_into_seconds_stay_seconds(header):
    files = per_robot(header, lambda k, *p: (1_700_000_000 + k, 48, 11, *p))(POINTS)
    assert graphs({"positions": write(files)}, period=1) == LINKS


def test_robots_on_different_clocks_are_named(caplog):
    graphs({"positions": write({"1.csv": "t,x,y\n0,0,0\n", "2.csv": "t,x,y\n3600,1,1\n"})})
    assert "robot_2 only after the last round" in caplog.text


@pytest.mark.parametrize(
    "stamp",
    [
        "2024/05/06/10:00:0{}",
        "2024.05.06 10:00:0{}",
        "2024-05-06_10-00-0{}",
        "2024-5-6-10-00-0{}",
        "20240506T10000{}Z",
        "20240506_10000{}",
        "2024:05:06 10:00:0{}",
    ],
)
def test_dates_with_the_year_first(stamp):
    later = stamp.replace("6", "7").format("2.25")
    assert samples({"1.csv": f"t,x,y\n{stamp.format(1)},0,0\n{later},0,0\n"}).times.tolist() == [
        0,
        86401.25,
    ]


def test_a_row_of_units_needs_none_for_the_time():
    found = samples({"1.csv": "t,x,y,speed\n,mm,mm,mm/s\n0,1500,2000,3\n"})
    assert found.values.tolist() == [[1.5, 2, 0]]


def test_a_frame_rate_chooses_the_frames_over_a_formats_own_time():
    assert samples(motive(POINTS[:3, :1]), units={"t": "10 Hz"}).times.tolist() == [0, 0.1, 0.2]


def test_frames_do_not_drift():
    found = samples({"1.csv": "frame,x,y\n0,0,0\n6000000,0,0\n"}, units={"t": "60 fps"})
    assert found.times.tolist() == pytest.approx([0, 100_000], abs=1e-8, rel=0)


@pytest.mark.parametrize("speed", [0, 0.3])
def test_whole_second_stamps_are_told_from_a_fleet_without_its_column(speed):
    noise = np.random.default_rng(1).normal(0, 0.01, (200, 2)).round(4)
    path = [(k // 10, round(k * speed + dx, 4), dy) for k, (dx, dy) in enumerate(noise.tolist())]
    assert samples({"1.csv": text("t,x,y", path)}).values[:, 0].tolist() == [
        x for _, x, _ in path[9::10]
    ]
    fleet = [
        (k // 10, round(k // 10 * speed + k % 10 + dx, 4), dy)
        for k, (dx, dy) in enumerate(noise.tolist())
    ]
    with pytest.raises(InputError, match="several robots"):
        samples({"1.csv": text("t,x,y", fleet)})


@pytest.mark.parametrize("note", ["Team 7", "7 Up", "21/03/2025 09:15", "1,2,3,4,5,6,7,8"])
@pytest.mark.parametrize("header", ["", "t\trobot\tteam name\tx\ty\n"])
def test_a_tab_separated_cell_stays_whole(header, note):
    content = header + f"0\t1\t{note}\t4\t5\n1\t1\t{note}\t6\t8\n"
    found = samples({"log.tsv": content}, columns={"t": 1, "robot": 2, "x": 4, "y": 5})
    assert found.values.tolist() == [[4, 5, 0], [6, 8, 0]]


@pytest.mark.parametrize(
    "header", ["", "t\trobot x y\n", "# t robot x y\n", "#t\tid position.x position.y\n"]
)
def test_tabs_and_blanks_may_still_be_mixed(header):
    found = samples(
        {"log.txt": header + "0\t1 4 5\n1\t1 6 8\n"}, columns={"t": 1, "robot": 2, "x": 3, "y": 4}
    )
    assert found.values.tolist() == [[4, 5, 0], [6, 8, 0]]


EVENTS = "0,1,2,{0}\n2,3,1,{0}\n6,2,1,{1}\n7,1,2,{0}\n8,1,3,{1}\n"
SPANS = ["12 0-6", "13 2-8", "12 7-inf"]


@pytest.mark.parametrize(
    "states", [("up", "down"), ("Connected", "DISCONNECTED"), ("1", "0"), ("True", "False")]
)
def test_a_link_lasts_from_up_to_down(states):
    assert contacts("t,a,b,status\n" + EVENTS.format(*states)) == SPANS


@pytest.mark.parametrize("header", ["what", "event"])
@pytest.mark.parametrize("words", ["joined/left", "Verbunden/getrennt", "1/2", "found/lost"])
def test_events_in_other_words_draw_hints_that_lead_to_the_truth(header, words, caplog):
    content = f"t,a,b,{header}\n" + EVENTS.format(*words.split("/"))
    assert contacts(content, columns={"state": header}, units={"state": words}) == SPANS
    assert not caplog.messages
    assert contacts(content) != SPANS and len(caplog.messages) == 1
    assert f"whatever '{header}' says" in caplog.text
    with pytest.raises(InputError, match=r"units: \{state: UP/DOWN\}"):
        contacts(content, columns={"state": header})


def test_a_link_may_go_down_in_several_ways(caplog):
    content = "t,a,b,why\n0,1,2,met\n1,1,2,left\n2,1,2,met\n3,1,2,timeout\n"
    topology = {"contacts": write({"log.csv": content})}
    assert all(graphs(topology, rounds=7)) and "whatever 'why' says" in caplog.text
    topology |= {"columns": {"state": "why"}, "units": {"state": "met/left/timeout"}}
    assert [at / 2 for at, graph in enumerate(graphs(topology, rounds=8)) if not graph] == [
        1.5,
        3.5,
    ]


def test_the_usual_columns_beside_contacts_draw_no_warning(caplog):
    teams, rooms = {1: "red", 2: "blue", 3: "red"}, ["lab", "lab", "hall", "hall", "yard", "yard"]
    rows = [
        (4 * t + k, t, a, b, teams[a], teams[b], -60 - t % 2, 1, "ble", room)
        for t, room in enumerate(rooms)
        for k, (a, b) in enumerate([(1, 2), (3, 2)] if t % 2 else [(2, 1), (2, 3)])
    ]
    assert contacts(text(",t,a,b,team_a,team_b,rssi,count,radio,room", rows))
    assert not caplog.messages


@pytest.mark.parametrize("more", ["", "8,1,3,left\n8,1,3,right\n8,1,3,still\n"])
def test_a_direction_of_up_and_down_is_no_links_state(more, caplog):
    content = "t,a,b,direction\n" + EVENTS.format("up", "down") + more
    assert contacts(content) == ["12 0-nan", "13 2-nan", "12 6-nan", "12 7-nan", "13 8-nan"]
    assert len(caplog.messages) == 1 and "whatever 'direction' says" in caplog.text


def test_a_state_is_found_beside_a_direction(caplog):
    content = "t,a,b,link_state,direction\n" + EVENTS.format("up,down", "down,up")
    assert contacts(content) == SPANS and not caplog.messages


def test_milliseconds_in_dense_contacts_draw_a_warning_that_leads_to_the_truth(caplog):
    rows = [(t + a, a, a + 1) for t in range(0, 3000, 100) for a in (1, 2) if a == 1 or t > 2000]
    topology = {"contacts": write({"log.csv": text("t,a,b", rows)})}
    found = graphs(topology | {"units": {"t": "ms"}}, rounds=7)
    assert [len(graph) for graph in found] == [2] * 5 + [4] * 2 and not caplog.messages
    assert graphs(topology, rounds=7) != found and "`units: {t: UNIT}`" in caplog.text


@pytest.mark.parametrize("height", [0, 9])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_robot_without_z_draws_a_warning_if_others_have_heights(is_wide, height, caplog):
    files = {"1.csv": "t,x,y\n0,1,2\n", "2.csv": f"t,x,y,z\n0,3,4,{height}\n"}
    found = samples({"log.csv": f"t,x1,y1,x2,y2,z2\n0,1,2,3,4,{height}\n"} if is_wide else files)
    assert found.values.tolist() == [[1, 2, 0], [3, 4, height]]
    whose = "gave robot_1 height 0" if is_wide else "1.csv, line 2: gave this file's rows height 0"
    assert [whose in message for message in caplog.messages] == [True] * bool(height)


def test_a_wild_last_fix_does_not_make_radians_of_a_file():
    found = samples({"1.csv": "t,lat,lon\n0,48,11\n1,48,11\n2,0.5,0.5"})
    assert found.account.origin[:2] == (48, 11) and len(found.times) == 3


def test_events_without_a_header():
    assert contacts(EVENTS.format("up", "down"), columns={"t": 1, "a": 2, "b": 3}) == SPANS


@pytest.mark.parametrize("separator", [" ", "\t", ",", "; "])
def test_the_one_simulators_events(separator, caplog):
    lines = [
        "# a run",
        "0.0 CONN p1 p2 up bt",
        "0.5 C M1 p1 p2 500",
        "1.0 conn p1 p2 UP wifi",
        "1.5 CONN p1 p3 down",
    ]
    lines += [
        "2.0 CONN p1 p2 up bt",
        "3.0 CONN p1 p2 down bt",
        "4.5 CONN p2 p1 down wifi",
        "5.0 CONN p1 p",
    ]
    assert contacts("\n".join(lines).replace(" ", separator)) == ["12 0-3", "12 1-4.5"]
    assert "line 5: left out 1 row where a link that is not up" in caplog.text
    assert "line 9: left out the last line" in caplog.text


def test_a_sampled_flag_ends_a_contact_and_promises_nothing_past_its_last_row():
    rows = [(t, 1, 2, flag) for t, flag in enumerate([0, 1, 1, 0, 0, 1, 1])]
    assert contacts(text("t,a,b,connected", rows)) == ["12 1-3", "12 5-nan", "12 6-nan"]


@pytest.mark.parametrize(
    "cells",
    [
        ("ok", "ok", "nlos"),
        (0, 0, 0),
        (0, 1, 2),
        ("connected",) * 3,
        ("down",) * 3,
        ("closed", "timeout", "closed"),
    ],
)
def test_a_status_that_is_no_links_state_only_draws_a_warning(cells, caplog):
    rows = [(t, 1, 2, c) for t, c in enumerate(cells)]
    assert contacts(text("t,a,b,status", rows)) == ["12 0-nan", "12 1-nan", "12 2-nan"]
    assert "every row counts as a contact" in caplog.text


@pytest.mark.parametrize(("header", "words"), [("in_range", (0, 1)), ("is_linked", (False, True))])
def test_a_sampled_flag_under_any_header_draws_a_warning_that_leads_to_the_truth(
    header, words, caplog
):
    rows = (
        (k / 2, a, b, words[(f"robot_{a}", f"robot_{b}") in step])
        for k, step in enumerate(LINKS)
        for a, b in PAIRS
    )
    topology = {"contacts": write({"log.csv": text(f"t,a,b,{header}", rows)})}
    assert graphs(topology) != LINKS and f"whatever '{header}' says" in caplog.text
    assert graphs(topology | {"columns": {"state": header}}) == LINKS


def test_a_link_that_both_ends_report_and_that_never_goes_down_lasts():
    content = "t,a,b,how\n0,1,2,up\n0.1,2,1,up\n"
    assert (
        contacts(content, columns={"state": "how"}) == contacts("0 CONN 1 2 up\n") == ["12 0-inf"]
    )


def test_random_events_give_the_graphs_of_a_plain_replay():
    rng = np.random.default_rng(3)
    rows = [
        (k / 2 + 0.25, *rng.choice([1, 2, 3], 2, replace=False), rng.choice(["up", "down"]))
        for k in range(80)
    ]
    up, expected = {(1, 2)}, []
    for _, a, b, state in rows:
        expected.append(sorted((f"robot_{u}", f"robot_{v}") for p in up for u, v in (p, p[::-1])))
        (up.add if state == "up" else up.discard)((min(a, b), max(a, b)))
    shuffled = [(0, 1, 2, "up"), *(rows[k] for k in rng.permutation(80))]
    assert (
        graphs({"contacts": write({"log.csv": text("t,a,b,event", shuffled)})}, rounds=80)
        == expected
    )


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ({"positions": "logs/uav{robot}.csv"}, "no file at"),
        ({"positions": "logs/{a}/{b}.csv"}, "names more robots than a sample has"),
        ({"positions": {"logs/1/2.csv": 1, "logs/1": 2}}, "given twice, for different robots"),
        ({"positions": {"logs/1/2.csv": 9}}, "robot_9 is not in the fleet"),
        ({"positions": "logs"}, r"for a folder per robot, write .*logs/\{robot\}/NAME"),
        ({"positions": "logs/1", "names": {2: 1, "02": 3}}, "robot_2 is given twice"),
        ({"positions": "logs/1", "units": {"t": "0 Hz"}}, "'0 Hz' is unknown"),
        ({"ranges": "logs/1", "columns": {"rang": 4}}, "did you mean 'range'"),
        ({"ranges": "logs/1", "units": {"a": "m"}}, "takes no unit"),
        ({"ranges": "logs/1", "units": {"t": "cm"}}, "'cm' is unknown"),
        ({"contacts": "logs/1", "units": {"state": "in"}}, "another word for down"),
        ({"contacts": "logs/1", "units": {"state": "in/IN"}}, "another word for down"),
        ({"positions": {"randon": {"side": 3}}}, "did you mean 'random'"),
        ({"positions": "live", "topics": "/odom"}, r"must hold \{robot\}"),
        ({"positions": "logs/1", "topics": "/{name}/odom"}, "no other braces"),
    ],
)
def test_a_wrong_source_is_refused(topology, message):
    write({"1/2.csv": "t,x,y\n0,0,0\n"})
    with pytest.raises(InputError, match=message):
        graphs(topology)

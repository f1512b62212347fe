from dataclasses import replace
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.recordings.sources import open_source
from support.commands import assert_rows, robots, write_scenario
from support.fleets import play, record, small


def recorded(source, changes=None, **options):
    scenario = load_scenario(source, changes)
    log, graphs = play(scenario).log, open_source(scenario)
    if hasattr(graphs, "snapshot"):
        log += [
            ("fleet-operator", graphs.snapshot(t).message(t, scenario.names))
            for t in range(scenario.rounds)
        ]
    return record(Path("bag"), scenario, log, **options)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("folder", "count"),
    [
        ("bags/split_sqlite3", 52),
        ("bags/split_zstd_files", 775),
        ("bags/sqlite3_talker", 20),
        ("bags/mcap_service_events", 10),
        ("bags/mcap_zstd_file", 6),
        ("uwb8/bag", 13_112),
    ],
)
def test_a_bag_with_no_fleet_is_counted(folder, count, shared, bpmsr):
    found = bpmsr("analyze", shared / "data" / folder, "--json", "--report", "page.html").json
    assert (found["messages"], found["accused"], found["converged"]) == (count, [], [])
    assert len(found["usable_topics"]["ranges"]) == (28 if folder == "uwb8/bag" else 0)
    assert "no BP-MSR fleet" in Path("page.html").read_text()
    bpmsr("replay", shared / "data" / folder).refused("no BP-MSR fleet")


def test_analysis_never_changes_a_bag(bpmsr):
    before = contents(recorded(small()))
    assert bpmsr("analyze", "bag", "--out", "results", "--report", "page.html").status == 0
    bpmsr("analyze", "bag", "--csv", "bag/metadata.yaml").refused("over an input")
    bpmsr("analyze", "bag/bag_0.mcap", "--report", "bag/bag_0.mcap").refused("over an input")
    bpmsr("analyze", "bag", "--out", "bag").refused("over an input")
    assert contents("bag") == before


def test_what_a_bag_lacks_in_one_message_it_takes_from_another(bpmsr):
    recorded("paper_largest_set", delete=0.02)
    bpmsr("analyze", "bag", "--csv", "bag.csv")
    bpmsr("simulate", "paper_largest_set", "--csv", "true.csv")
    assert_rows("bag.csv", "true.csv")


@pytest.mark.parametrize("change", [[], ["--algorithm", "certified"], ["-F", 0], ["--radius", 6]])
def test_a_replay_is_the_simulation_with_those_settings(change, bpmsr):
    motion = {"rounds": 15, "loss": 0.1, "topology.positions.random.speed": 2}
    recorded("disk25", motion)
    words = [word for key, value in motion.items() for word in ("--set", f"{key}={value}")]
    found = bpmsr("replay", "bag", *change, "--csv", "replay.csv", "--json").json
    assert found["recorded"]["algorithm"] == "bp-msr"
    bpmsr("simulate", "disk25", *words, *change, "--csv", "true.csv")
    assert Path("replay.csv").read_text() == Path("true.csv").read_text()


def test_a_replay_needs_no_trace_file_and_does_not_lose_links_twice(bpmsr, tmp_path):
    rows = "".join(f"0,9,{a},{b}\n" for a in (0, 1, 2, 3) for b in (4, 5))
    (tmp_path / "c.csv").write_text("start,end,a,b\n" + rows)
    recorded(write_scenario(small(topology={"contacts": "c.csv", "loss": 0.2})))
    (tmp_path / "c.csv").unlink()
    bpmsr("analyze", "bag", "--csv", "bag.csv")
    assert bpmsr("replay", "bag", "--csv", "replay.csv").status == 0
    assert_rows("replay.csv", "bag.csv")
    bpmsr("replay", "bag", "--radius", 3).refused("radius")
    bpmsr("replay", "bag", "--rounds", 21).refused("only 20 rounds")


def test_a_bag_from_the_field_replays_what_its_leaders_sent(bpmsr):
    played = load_scenario(small(reference={"steps": {0: 10, 6: 33}}, adversaries={}))
    log = [(origin, replace(m, round=m.round + 9 * 10**9)) for origin, m in play(played).log]
    live = load_scenario(small(reference={"topic": "/goal"}, adversaries={}))
    record(Path("bag"), live, log)
    found = bpmsr("analyze", "bag", "--json").json
    assert (found["first_round"], found["converged"], found["accused"]) == (
        9 * 10**9,
        robots(4, 5),
        [],
    )
    bpmsr("simulate", write_scenario(played.document.root), "--csv", "true.csv")
    bpmsr("replay", "bag", "--csv", "replay.csv")
    assert_rows("replay.csv", "true.csv")

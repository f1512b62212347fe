"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from bpmsr_ros import load_scenario, simulate
from bpmsr_ros.launching.plan import Plan
from support.commands import ROOT, assert_rows, run_on_time, wait_for
from support.fleets import play, record

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\(([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", ["README.md", "docs/bags.md", "docs/commands.md"])
def test_the_commands_that_need_no_ros_run(page, bpmsr):
    scenario = load_scenario("paper_comparison", {"rounds": 10})
    record(Path("day1/bag"), scenario, play(scenario).log)
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bpmsr")]
    assert commands
    for words in commands:
        if words[-2] == ">":
            Path(words[-1]).write_text(bpmsr(*words[:-2]).out)
        elif words[0] != "run":
            assert bpmsr(*words).status == 0, words


def test_the_python_and_scenario_examples_run(bpmsr):
    exec(blocks("docs/python.md", "python")[0], {})
    Path("example.yaml").write_text(blocks("docs/scenario.md", "yaml")[0])
    assert len(bpmsr("simulate", "example.yaml", "--json").json["converged"]) == 3


def test_the_formations_of_the_manual_arrive(bpmsr):
    for name, text in zip(
        ("grid.yaml", "drones.yaml"), blocks("docs/motion.md", "yaml"), strict=True
    ):
        Path(name).write_text(text)
        assert bpmsr("simulate", name, "--json").json["not_in_place"] == []
    torn = bpmsr("simulate", "grid.yaml", "--set", "formation.keep_links=false", "--json").json
    assert torn["lost_at"]


def test_each_recipe_is_a_scenario_whose_robots_arrive():
    fleet, *recipes = map(yaml.safe_load, blocks("docs/robots.md", "yaml"))
    assert len(recipes) == 4 and load_scenario(fleet).formation
    for recipe in [{}, *recipes]:
        moves = {"reference": {"steps": {0: [0, 0], 2: [0.5, 0]}}, "rounds": 30}
        assert simulate(load_scenario(fleet | recipe | moves)).motion.is_in_place.all()


def test_the_example_node_prints_the_estimate():
    from support.ros import client

    example = [sys.executable, "-c", blocks("docs/deployment.md", "python")[0]]
    plan = Plan(load_scenario("field"), start=0.0, endless=True)
    with client() as ros, Path("out").open("w") as out:
        ros.start(*plan.robot("robot_5", "heard"))
        with subprocess.Popen(example, env=ros.env, stdout=out) as node:
            try:
                wait_for(lambda: "[] (none yet)" in Path("out").read_text(), "an estimate")
            finally:
                node.kill()


def test_the_plug_in_page_leads_from_an_empty_file_to_a_run_on_ros(bpmsr):
    page = "docs/plugins.md"
    Path("mine.py").write_text(blocks(page, "python")[0])
    Path("mine.yaml").write_text(blocks(page, "yaml")[0])
    table, error = blocks(page, "text")
    mine = ["mine.yaml", "--plugin", "mine.py"]
    failed = bpmsr("simulate", *mine, "--set", "adversaries.10.options={}")
    assert failed.err.replace(f"{Path.cwd()}/", "") == error
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line)[1:]
        if words[0] == "run":
            pytest.importorskip("rclpy", reason="needs ROS 2, or the 'ros' extra")
            run_on_time(words[1], "tries", *words[2:-2])[1].rename(words[-1])
            continue
        result = bpmsr(*words)
        assert result.status == 0, result.err
        assert words[0] != "compare" or result.out == table
    assert "Accused: robot_10." in result.out
    bpmsr("simulate", *mine, "--csv", "offline.csv")
    assert_rows("live/states.csv", "offline.csv")

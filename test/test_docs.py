"""The manual's examples run and print what it shows, and its links lead somewhere."""

import importlib.util
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from matplotlib.figure import Figure

from bpmsr_ros import __version__, load_scenario, simulate
from bpmsr_ros.cli.inputs import scenario_of
from bpmsr_ros.cli.main import _parser
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.scenario.load import change
from support.commands import BPMSR, ROOT, assert_rows, call, wait_for
from support.fleets import play, record

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)
#: These need a running fleet, and have their own tests. Here only their arguments are checked.
LIVE = ("doctor", "reference", "evict", "stop", "resume")
#: What differs from one run on ROS to the next: times, and the counts of messages.
VARYING = re.compile(
    r"[\d.]+(?= s\))|(?<= at )[\d.]+|[\d,]+(?= messages\.| times\.| are verified| unverifiable\.)"
    r"|(?<=Round )\d+"
)

needs_ros = pytest.mark.skipif(
    importlib.util.find_spec("rclpy") is None, reason="needs ROS 2, or the 'ros' extra"
)


@pytest.fixture(autouse=True)
def _blank_figures(monkeypatch):
    """Rendering them would take most of the time, and the commands' own tests do that."""

    def save(_figure, file, **_options):
        if isinstance(file, Path):
            file.touch()

    monkeypatch.setattr(Figure, "savefig", save)


def blocks(page, language):
    return [text for kind, text in FENCE.findall((ROOT / page).read_text()) if kind == language]


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", path.read_text()), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    targets = re.findall(r"\]\(([^)]+)\)", FENCE.sub("", page.read_text()))
    for target in (target for target in targets if "://" not in target):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in links(page):
        assert path.is_file(), path
        assert not anchor or anchor in anchors(path), (path, anchor)


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}
    linked = {path for page in PAGES for path, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= linked


def test_the_pages_that_the_code_names_exist():
    for source in [*(ROOT / "bpmsr_ros").rglob("*.py"), *(ROOT / "benchmarks").glob("*.py")]:
        for name, anchor in re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", source.read_text()):
            assert (ROOT / name).is_file(), (source, name)
            assert not anchor or anchor in anchors(ROOT / name), (source, anchor)


def test_the_citation_is_of_this_version_and_of_the_paper_that_the_readme_credits():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == __version__
    assert citation["preferred-citation"]["title"] in " ".join(PAGES[0].read_text().split())


class Reader:
    """Follows a page from top to bottom, in an empty folder.

    A block after "Save this as `NAME`" is saved, and a diff is applied to the file last saved.
    A text block that follows commands or code is how their output ends, `...` being any lines.
    """

    def __init__(self, bpmsr, capsys, on_ros=False):
        self.bpmsr, self.capsys, self.on_ros = bpmsr, capsys, on_ros
        self.saved, self.out, self.compared = None, None, 0

    def follow(self, page):
        parts = FENCE.split((ROOT / page).read_text())
        for prose, kind, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
            out, self.out = self.out, None
            if named := re.search(r"Save\s+this\s+as\s+`([\w.]+)`", prose):
                self.saved = Path(named[1])
                self.saved.write_text(text)
            elif kind == "diff":
                old, new = (line[1:] for line in text.splitlines())
                assert self.saved.read_text().count(old) == 1
                self.saved.write_text(self.saved.read_text().replace(old, new))
            elif kind == "sh":
                for line in re.findall(r"^bpmsr .*", text, re.M):
                    self.out = self.command(shlex.split(line.rstrip(" &"), comments=True)[1:])
            elif kind == "python" and not re.search("import rclpy|from launch", text):
                exec(text, {})
                self.out = self.capsys.readouterr().out
            elif kind == "text" and out is not None and not text.startswith("bpmsr: error"):
                self.compare(text, out)
        return self

    def compare(self, shown, out):
        if self.on_ros:
            shown, out = VARYING.sub("N", shown), VARYING.sub("N", out)
        pattern = "(?:.*\n)*".join(map(re.escape, re.split(r"^\.\.\.\n", shown, flags=re.M)))
        assert re.search(rf"^{pattern}\Z", out, re.M), f"shown:\n{shown}\nprinted:\n{out}"
        self.compared += 1

    def command(self, words):
        if words[-2] == ">":
            Path(words[-1]).write_text(self.command(words[:-2]))
            return None
        if words[0] in LIVE:
            _parser(words).parse_args(words)
            return None
        if words[0] == "run":
            return self.run(words) if self.on_ros else self.pretend_to_run(words)
        # To save time: fewer seeds, and no animation.
        words += ["--seeds", "2", "--jobs", "1"] * (words[0] == "sweep")
        result = self.bpmsr(*(words[:-2] if words[-2:] == ["--out", "grid"] else words))
        assert result.status == 0, (words, result.err)
        return result.out

    def run(self, words):
        """Run the nodes briefly, in one process. If messages are late, do as the tutorial says."""
        out = Path(words[words.index("--out") + 1])
        for period in (0.2, 0.4, 0.8):
            result = call(*BPMSR, *words, "--processes", 1, "--rounds", 20, "--period", period)
            assert result.status == 0, result.err
            if "try a longer period" not in result.err:
                return result.out
            out.rename(f"late{period}")
        pytest.fail(result.err)

    def pretend_to_run(self, words):
        """Leave a bag of the first rounds, from the robots' state machines and without ROS."""
        given = _parser(words).parse_args(words)
        scenario = change(scenario_of(given), {"rounds": 13})
        if given.out:
            log = play(scenario, signed=bool(given.keys)).log
            record(given.out / "bag", scenario, log, given.keys)


@needs_ros
def test_the_tutorial_prints_what_it_shows(bpmsr, capsys):
    page = "docs/tutorial.md"
    assert Reader(bpmsr, capsys, on_ros=True).follow(page).compared == len(blocks(page, "text"))
    assert "Accused: robot_9." in Path("day1.html").read_text()
    # The diagram of a round shows this number.
    assert round(simulate(yaml.safe_load(blocks(page, "yaml")[0])).states[1, 6, 0], 1) == 21.7


@needs_ros
def test_the_plug_in_page_leads_from_an_empty_file_to_a_run_on_ros(bpmsr, capsys):
    page, mine = "docs/plugins.md", ["mine.yaml", "--plugin", "mine.py"]
    assert Reader(bpmsr, capsys, on_ros=True).follow(page).compared == 1
    assert bpmsr("analyze", "live/bag", *mine[1:], "--json").json["accused"] == ["robot_10"]
    bpmsr("simulate", *mine, "--rounds", 20, "--csv", "offline.csv")
    assert_rows("live/states.csv", "offline.csv")
    failed = bpmsr("simulate", *mine, "--set", "adversaries.10.options={}")
    assert failed.err.replace(f"{Path.cwd()}/", "") == blocks(page, "text")[-1]


@pytest.mark.parametrize(
    ("page", "outputs"),
    [
        ("README.md", 0),
        ("docs/algorithms.md", 1),
        ("docs/audit.md", 0),
        ("docs/bags.md", 0),
        ("docs/commands.md", 0),
        ("docs/concepts.md", 0),
        ("docs/deployment.md", 0),
        ("docs/interfaces.md", 1),
        ("docs/motion.md", 2),
        ("docs/python.md", 0),
        ("docs/robots.md", 1),
        ("docs/scenario.md", 1),
        ("docs/security.md", 0),
        ("docs/troubleshooting.md", 0),
    ],
)
def test_a_pages_examples_run_and_print_what_it_shows(page, outputs, bpmsr, capsys):
    Path("YOUR_BAG").symlink_to(ROOT / "test/fixtures/v1/moving/bag")
    assert Reader(bpmsr, capsys).follow(page).compared == outputs


def test_the_drones_of_the_manual_arrive():
    drones = yaml.safe_load(blocks("docs/motion.md", "yaml")[1])
    assert simulate(drones).motion.is_in_place.all()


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
                node.terminate()

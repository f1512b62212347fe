"""The report, in a real browser."""

import html
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario
from support.commands import call
from support.fleets import play, record
from support.gazebo import ISOLATED, can_isolate

PROBE = """<script>addEventListener("load", () => {
  const seen = {images: [...document.images].map(image => image.naturalWidth > 0), frames: []};
  for (const value of [0, 1]) {
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    const count = selector => document.querySelectorAll(selector).length;
    const round = document.getElementById("round").value;
    seen.frames.push([round, count("#links line"), count("circle.follower")]);
  }
  seen.text = document.body.innerText;
  seen.fetched = performance.getEntriesByType("resource").length;
  document.title = JSON.stringify(seen);
})</script>"""


def test_the_page_leads_with_the_verdict_and_its_slider_moves_the_graph(bpmsr, tmp_path):
    scenario, bag = load_scenario("paper_comparison"), Path("<img src=x onerror=alert(1)>")
    record(bag, scenario, play(scenario).log)
    assert bpmsr("analyze", bag, "--report", "page.html").status == 0
    page = Path("page.html").read_text()
    assert not re.search(r"https?://|<img src=x", page)
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium")

    Path("probe.html").write_text(page.replace("</body>", PROBE + "</body>"))
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}/profile"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    dom = call(
        *ISOLATED * can_isolate(), browser, *flags, "--dump-dom", tmp_path / "probe.html"
    ).out
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom, re.S)[1]))
    assert seen["images"] == [True] * 3 and seen["fetched"] == 0
    assert seen["frames"] == [["0", 19, 2], ["1", 16, 1]]
    lines = seen["text"].splitlines()
    assert str(bag) in lines[0]
    assert lines[1] == "3 of 6 followers converged. Accused: robot_0."
    assert "a name that anyone could have used" in seen["text"]
    assert re.search(r"robot_6\tguaranteed\t50/100\tno\tyes\t.*16 rounds", seen["text"])
    assert "It does not say how soon the follower converges" in seen["text"]


@pytest.mark.parametrize("scenario", ["paper_comparison", "formation", "impersonate"])
def test_a_simulation_has_a_page_too(scenario, bpmsr):
    assert bpmsr("simulate", scenario, "--rounds", 40, "--report", "page.html").status == 0
    page = Path("page.html").read_text()
    assert ("robots in place" if scenario == "formation" else "followers converged") in page
    assert page.count("data:image/png") >= 2
    assert "audit" not in page and "shown to have lied" not in page
    assert ("no guarantee holds" in page) == (scenario == "impersonate")
    assert len(json.loads(re.search("const graph = (.*);", page)[1])["frames"]) == 40

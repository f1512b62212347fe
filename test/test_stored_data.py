"""What the first release wrote keeps opening, whole and unchanged."""

import json
import shutil
from pathlib import Path

import pytest

from bpmsr_ros.scenario.keys import read_keyring
from support.commands import ROOT, robots

STORED = ROOT / "test" / "fixtures" / "v1"


def assert_holds(found, released, where=""):
    """Keys may be added, and those that were released keep their values."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-12, abs=1e-12), where
    else:
        assert found == released, where


@pytest.mark.parametrize("name", ["plain", "signed", "moving"])
def test_a_bag_gives_what_it_gave(name, bpmsr):
    folder, keys = STORED / name, ["--keys", STORED / "keys"] * (name == "signed")
    found = bpmsr("analyze", folder, *keys, "--json", "--csv", "x.csv", "--report", "x.html").json
    assert_holds(found, json.loads((folder / "analyze.json").read_text()))
    assert Path("x.csv").read_bytes() == (folder / "states.csv").read_bytes()
    again = bpmsr("replay", folder, "--algorithm", "w-msr", "--json").json
    assert_holds(again, json.loads((folder / "replay.json").read_text()))


def test_the_keys_still_sign_for_their_fleet():
    # Git keeps no file's mode, and a key that others can read is refused.
    for key in Path(shutil.copytree(STORED / "keys", "keys")).glob("*.key"):
        key.chmod(0o600)
    ring = read_keyring(Path("keys"), robots(0, 1, 2, 3, 4, 5), "run", "robot_4")
    assert ring.roster.digest == "481387110514a2d885b39161ee9a2fe9"
    assert ring.verify("robot_4", b"content", ring.sign(b"content"))
    assert not ring.verify("robot_5", b"content", ring.sign(b"content"))


def test_a_sweep_goes_on_from_its_rows(bpmsr):
    shutil.copytree(STORED / "sweep", "sweep")
    words = ["sweep", STORED / "still.yaml", "--vary", "algorithm=bp-msr,linear", "--jobs", 1]
    assert bpmsr(*words, "--seeds", 3, "--out", "sweep", "--json").json["runs"] == 6
    table = Path("sweep/sweep.csv").read_text()
    assert table.startswith((STORED / "sweep" / "sweep.csv").read_text())
    assert len(table.splitlines()) == 7
    assert bpmsr(*words, "--seeds", 3, "--out", "fresh").status == 0
    assert sorted(Path("fresh/sweep.csv").read_text().splitlines()) == sorted(table.splitlines())


def test_a_sweep_of_moving_robots_goes_on_as_it_was_begun(bpmsr):
    shutil.copytree(STORED / "moving_sweep", "sweep")
    words = ["sweep", STORED / "moving.yaml", "--vary", "radius=6", "--jobs", 1, "--out", "sweep"]
    result = bpmsr(*words, "--seeds", 2, "--json")
    assert result.json["runs"] == 2 and "goes on with keep_links: false" in result.err
    header, old, new = Path("sweep/sweep.csv").read_text().splitlines()
    assert [header, old] == (STORED / "moving_sweep" / "sweep.csv").read_text().splitlines()
    assert new == old.replace("6,0,", "6,1,", 1)

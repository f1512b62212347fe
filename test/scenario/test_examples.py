"""A value of the wrong form is refused with a right one, and that one is itself accepted."""

import copy
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from bpmsr_ros import InputError
from bpmsr_ros.scenario.document import parse_document
from bpmsr_ros.scenario.examples import EXAMPLES, PARAMETERS, PUBLIC_KEY, examples_for
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.keys import read_roster
from bpmsr_ros.scenario.load import load_scenario
from support.commands import ROOT, write_scenario

STILL = {
    "max_adversaries": 1,
    "leaders": "1..4",
    "followers": "5..9",
    "initial": {"uniform": [0, 1]},
    "reference": {"steps": {0: 0}},
    "adversaries": {9: {"attack": "constant", "value": 1}},
    "topology": {"heard": True},
}
PLANE = STILL | {"reference": {"waypoints": [[0, 0]], "speed": 1}}
MOVING = PLANE | {"formation": {"shape": "grid"}}
DISC, BOX = {"center": [20, 0], "radius": 1}, {"center": [20, 0], "size": [1, 1]}
#: Between them, these leave room for every key.
FLEETS = [
    STILL,
    PLANE,
    STILL | {"reference": {"random": {"every": 1, "range": [0, 1]}}},
    STILL | {"reference": {"topic": "/goal"}},
    STILL | {"topology": {"graphs": [{"file": "links.txt"}]}},
    STILL | {"topology": {"contacts": "c.csv"}},
    *(STILL | {"topology": {kind: "p.csv", "radius": 1}} for kind in ("positions", "ranges")),
    *(
        STILL | {"topology": {"positions": {"random": {key: 1}}, "radius": 1}}
        for key in ("side", "neighbors")
    ),
    *(
        MOVING | {"formation": {"shape": "grid", "fence": region}, "obstacles": [{**region}]}
        for region in (DISC, BOX)
    ),
    MOVING
    | {"reference": {"steps": {0: [0, 0, 0]}}}
    | {"formation": {"shape": "grid", "axes": ["x", "y", "z"], "fence": DISC}},
    MOVING
    | {"leaders": [1], "followers": [2], "adversaries": None}
    | {"formation": {"offsets": {1: [0, 0], 2: [1, 0]}}},
]
LINES = [(section, line) for section, lines in EXAMPLES.items() for line in lines]


@pytest.fixture(autouse=True)
def _links():
    Path("links.txt").write_text("1 5\n5 1\n")


def with_entry(section, entry):
    """Yield each fleet that has this section, with the entry put into it."""
    for fleet in map(copy.deepcopy, FLEETS):
        try:
            found = reduce(getitem, [9 if s == "*" else s for s in section.split(".") if s], fleet)
            found = found[0] if isinstance(found, list) else found
            found.update(entry)
        except (KeyError, TypeError, AttributeError):
            continue
        yield fleet


def refusal(fleet):
    try:
        load_scenario(fleet)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize(("section", "line"), LINES)
def test_an_example_is_accepted_and_is_shown_for_every_wrong_form(section, line):
    entry = parse_document(line, "example").root
    fleet = next((f for f in with_entry(section, entry) if refusal(f) is None), None)
    assert fleet, [refusal(f) for f in with_entry(section, entry)]
    (key,) = entry
    for wrong in (5, "five", True, [[[[[5]]]]], {"five": [[5]]}):
        messages = [refusal(f) or "" for f in with_entry(section, {key: wrong})]
        forms = [m for m in messages if re.search(r"expected .*, not |missing;", m)]
        assert all("; for example, `" in message for message in forms), forms
        if wrong == [[[[[5]]]]]:
            assert any(f"`{line}`" in message for message in forms), messages


def test_every_key_that_a_reader_accepts_has_an_example(monkeypatch):
    paths, keys = set(), Field.keys

    def noting(field, *known):
        paths.update(f"{field.path}.{key}".lstrip(".") for key in known)
        return keys(field, *known)

    monkeypatch.setattr(Field, "keys", noting)
    for fleet in FLEETS:
        refusal(fleet)
    assert len(paths) > 80
    for path in paths:
        assert examples_for(path)[0].startswith(path.rpartition(".")[2] + ":"), path


def test_the_message_names_the_place_the_fault_and_a_right_value(bpmsr):
    bpmsr("simulate", write_scenario(STILL | {"reference": 5})).refused(
        "scenario.yaml:8: reference: expected a mapping of keys to values, not 5; "
        "for example, `reference: {steps: {0: 5}}` or "
    )
    bpmsr("simulate", "field", "--set", "adversaries.7=sine").refused("`7: {attack: constant, ")
    bpmsr("simulate", "field", "--set", "reference={}").refused("nothing is given", "for example")
    Path("p.csv").write_text("t,robot,x,y\n0,1,0,0\n0,2,1,0\n")
    bpmsr("inspect", "p.csv", "--set", "units.t=5").refused("`units: {t: ms}`")


@pytest.mark.parametrize("wrong", ["5", "[a, b]", "{robot_1: 5}", "{robot_1: [PRIVATE]}"])
def test_a_roster_of_the_wrong_form_is_refused_with_a_right_key(wrong):
    roster = Path("roster.yaml")
    roster.write_text(f"version: 1\nkeys: {wrong}\n")
    with pytest.raises(InputError, match=f"for example, `.*robot_1: {PUBLIC_KEY}") as error:
        read_roster(roster, ["robot_1"])
    assert "PRIVATE" not in str(error.value)
    roster.write_text(f"version: 1\nkeys: {{fleet-operator: {PUBLIC_KEY}}}\n")
    assert read_roster(roster, []).keys


def test_every_parameter_with_a_type_of_its_own_has_an_example():
    sources = "".join(file.read_text() for file in (ROOT / "bpmsr_ros/nodes").rglob("*.py"))
    declared = set(re.findall(r'self\.(?:setting|_words)\(\s*"(\w+)"', sources))
    # Any value is a word for `run`, and the scenario decides `role`.
    assert declared - {"run", "role"} == set(PARAMETERS)
    assert examples_for("parameter plugins[0]") == ["-p plugins:=\"['mine.py']\""]

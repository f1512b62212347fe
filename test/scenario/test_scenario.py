import codecs
import stat
from pathlib import Path

import pytest

from bpmsr_ros import InputError, load_scenario
from bpmsr_ros.scenario.keys import read_keyring, read_roster
from bpmsr_ros.scenario.load import dump_scenario
from support.commands import ROOT, write_scenario
from support.fleets import small

PAPER = (ROOT / "config" / "paper_comparison.yaml").read_text()
BOMB = "a: &a [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"{b}: &{b} [{','.join(['*' + a] * 9)}]\n"
    for a, b in zip("abcdefghijk", "bcdefghijkl", strict=True)
)


@pytest.mark.parametrize("command", ["run", "simulate", "check"])
@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("rounds:", "round:", "s.yaml:4: round: unknown key; did you mean 'rounds'?"),
        (
            "period: 0.2",
            "period: 0.2\nrounds: 5",
            "s.yaml:6: 'rounds' is given twice, first on line 4",
        ),
        ("period: 0.2", "period: 0", "s.yaml:5: period: 0 is out of range"),
        ("period: 0.2", "period: .nan", "out of range"),
        ("period: 0.2", "period: 0,2", "expected a number, not '0,2'"),
        ("rounds: 100", "rounds: true", "expected a whole number"),
        ("rounds: 100", "rounds: 99999999999", "out of range"),
        ("max_adversaries: 1", "max_adversaries: -1", "out of range"),
        ("max_adversaries: 1\n", "", "max_adversaries: missing"),
        ("bp-msr", "bpmsr", "did you mean 'bp-msr'?"),
        ("[1, 2, 3]", "[1, 2, robot_1]", "leaders[2]: robot_1 is given twice"),
        ("[1, 2, 3]", "[1, 2, 3, 4]", "robot_4 is given twice"),
        ("[1, 2, 3]", "[1, 2, 3, 'a b']", "is not a ROS name"),
        ("[1, 2, 3]", "[1, 2, 3, ../x]", "is not a ROS name"),
        ("[1, 2, 3]", "[1..999999999]", "must hold 1 to"),
        ("[1, 2, 3]", "[]", "at least one"),
        ("[1, 2, 3]", "[1, 2, 3", "not valid YAML"),
        ("  values:", "\tvalues:", "not tabs"),
        ("4: -740", "4: -740, robot_4: 1", "robot_4 is given twice"),
        ("4: -740, ", "", "no initial value for robot_4"),
        ("4: -740", "4: [1, 2]", "has length 2, but the states have length 1"),
        ("4: -740", "4: .inf", "out of range"),
        ("0: 250", "1: 250", "needs a value for round 0"),
        ("[[0, 4], [1, 4]", "[[0, 44], [1, 4]", "graphs[0][0][1]: robot_44 is not in the fleet"),
        ("[[0, 4], [1, 4]", "[[0, 4, 5], [1, 4]", "not a list of 3"),
        ("attack: sine", "attack: constant", "adversaries.0.value: missing"),
        ("topology:", "topology:\n  loss: 1.5", "topology.loss: 1.5 is out of range"),
        ("topology:", "topology:\n  radius: 5", "no meaning with 'graphs'"),
        ("topology:", "topology:\n  ranges: r.csv", "exclude each other"),
        ("topology:", "formation: {shape: grid}\ntopology:", "needs states [x, y]"),
        ("rounds: 100", "version: 2\nnew_key: 1", "needs a newer bpmsr_ros"),
        ("rounds: 100", "rounds: !!python/object/apply:os.getcwd []", "tags"),
        ("rounds: 100", "rounds: &r [*r]", "no complete anchor"),
        ("rounds: 100", "rounds: " + "[" * 99 + "]" * 99, "nested deeper"),
        (PAPER, BOMB, "with aliases expanded"),
        (PAPER, "# nothing\n", "empty"),
        (PAPER, "- 1\n", "expected a mapping"),
        (PAPER, "\x89PNG\x01\x02", "not a YAML text file"),
        (PAPER, PAPER + "---\n" + PAPER, "second YAML document"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_input_gets_status_2_and_one_message(command, old, new, phrase, bpmsr):
    assert old in PAPER
    Path("s.yaml").write_text(PAPER.replace(old, new, 1))
    bpmsr(command, "s.yaml").refused("s.yaml", phrase)
    assert [path.name for path in Path().iterdir()] == ["s.yaml"]


@pytest.mark.parametrize(
    ("formation", "phrase"),
    [
        ({"offsets": {1: [0, 0]}}, "no [x, y] for robot_2"),
        ({"shape": "grid", "spacing": 0.3}, "less than twice robot_radius"),
        ({"shape": "grid", "start": {4: [9, 9]}}, "robot_4 would start in an obstacle"),
    ],
)
def test_an_impossible_formation_is_refused(formation, phrase, bpmsr):
    states = {"initial": None, "reference": {"steps": {0: [0, 0]}}}
    document = small(formation=formation, obstacles=[{"center": [9, 9], "radius": 1}], **states)
    bpmsr("simulate", write_scenario(document)).refused(phrase)


def test_missing_files_are_named(bpmsr):
    bpmsr("run", "a/b.yaml").refused("a/b.yaml: no such file")
    bpmsr("run", "paper_comparision").refused("did you mean 'paper_comparison'?")
    bpmsr("run", ".").refused("is a folder")
    bpmsr("run", write_scenario(small(topology={"ranges": "r.csv", "radius": 1}))).refused("r.csv")
    Path("huge.yaml").write_bytes(b"#" * (17 * 2**20))
    bpmsr("run", "huge.yaml").refused("limit of 16 MiB")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + PAPER.encode(),
        PAPER.encode("utf-16"),
        PAPER.encode("utf-16-be"),
        PAPER.replace("\n", "\r\n").encode(),
        ("# caf\u00e9\n" + PAPER).encode("cp1252"),
        ("---\n" + PAPER + "...\n").encode(),
        PAPER.replace("0.2", "2e-1").replace("rounds: 100", "rounds: 0100").encode(),
        PAPER.replace("{attack: sine,", "{<<: {attack: sine},").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved):
    Path("s.yaml").write_bytes(saved)
    assert load_scenario("s.yaml").document.root == load_scenario("paper_comparison").document.root


def test_a_number_in_quotes_is_that_number():
    Path("s.yaml").write_text(PAPER.replace("0.2", "'0.2'").replace("0: 250", '"0": "250"'))
    assert load_scenario("s.yaml").digest == load_scenario("paper_comparison").digest


def test_words_that_yaml_takes_for_other_things_are_names():
    Path("s.yaml").write_text(PAPER.replace("[1, 2, 3]", "[1, 2, 3, no, on]"))
    assert load_scenario("s.yaml").leaders[3:] == ("no", "on")


def test_a_dumped_scenario_reads_back_with_its_changes():
    scenario = load_scenario("swarm", {"F": 1, "tolerance": 1e-7, "attack": "constant"})
    Path("s.yaml").write_text(dump_scenario(scenario))
    again = load_scenario("s.yaml")
    assert (again.digest, again.tolerance, again.adversaries) == (
        scenario.digest,
        1e-7,
        scenario.adversaries,
    )


def test_a_change_leaves_what_an_alias_shares_alone():
    lies = {"attack": "sine"}
    scenario = load_scenario(
        write_scenario(small(adversaries={0: lies, 9: lies})),
        {"adversaries.robot_9.attack": "silent"},
    )
    assert [attack.name for attack in scenario.adversaries.values()] == ["sine", "silent"]


def test_the_digest_is_what_recorded_bags_hold():
    assert load_scenario("paper_comparison").digest == "eb45b8c9-02145178"


def test_keygen_writes_private_keys_for_their_owner_only_and_never_overwrites(bpmsr):
    assert bpmsr("keygen", "impersonate", "--out", "keys").status == 0
    before = {path: path.read_bytes() for path in Path("keys").iterdir()}
    private = [path for path in before if path.suffix == ".key"]
    assert len(private) == 9 and {stat.S_IMODE(path.stat().st_mode) for path in private} == {0o600}
    assert b"PRIVATE" not in before.pop(Path("keys/roster.yaml"))
    Path("keys/roster.yaml").unlink()
    bpmsr("keygen", "impersonate", "--out", "keys").refused("never overwritten")
    assert {path: path.read_bytes() for path in Path("keys").iterdir()} == before


def test_a_key_that_is_wrong_is_refused_without_being_shown(bpmsr):
    bpmsr("keygen", "impersonate", "--out", "keys")
    keys, secret = Path("keys"), Path("keys/robot_1.key").read_text()
    Path("keys/robot_2.key").write_text(secret)
    Path("keys/robot_3.key").chmod(0o644)
    Path("keys/robot_4.key").write_text(secret[:60])
    Path("keys/robot_5.key").unlink()
    for number, phrase in enumerate(
        ["not the key", "chmod 600", "not an unencrypted", "No such"], 2
    ):
        with pytest.raises(InputError, match=phrase):
            read_keyring(keys, (), "", f"robot_{number}")
    with pytest.raises(InputError, match="not a roster") as error:
        read_roster(keys / "robot_1.key", ())
    assert secret.splitlines()[1][:8] not in str(error.value)
    bpmsr("run", "paper_comparison", "--keys", "keys").refused("no key for robot_9, robot_0")

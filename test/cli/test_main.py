import sys
from pathlib import Path

import pytest

from bpmsr_ros.cli.main import COMMANDS
from support.commands import BPMSR, ROOT, call, write_scenario
from support.fleets import small


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_is_in_the_manual(command, bpmsr, capsys):
    with pytest.raises(SystemExit) as stop:
        bpmsr(command, "--help")
    text = capsys.readouterr().out
    assert stop.value.code == 0 and f"bpmsr {command}" in text
    manual = (ROOT / "docs" / "commands.md").read_text()
    options = {word.strip("[],") for word in text.split() if word.strip("[").startswith("--")}
    assert f"bpmsr {command}" in manual
    assert [option for option in options - {"--help"} if option.rstrip(".`") not in manual] == []


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["simulat"], "invalid choice"),
        (["simulate", "disk25", "--set", "radius"], "KEY=VALUE"),
        (["simulate", "disk25", "--algorithm", "wmsr"], "did you mean 'w-msr'?"),
        (["simulate", "disk25", "--plot", "a.txt"], "must end in"),
        (["simulate", "disk25", "--csv", "."], "is a folder"),
        (["simulate", "disk25", "--csv", "/dev/null/a.csv"], "not a folder"),
        (["simulate", "disk25", "--animation", "a.gif"], "do not move"),
        (["simulate", "swarm", "--rounds", "1000000"], "the limit"),
        (["run", "swarm"], "the limit for one machine"),
        (["run", "disk25", "--processes", "25"], "1 to 24"),
        (["run", "disk25", "--processes", "0"], "1 to 24"),
        (["analyze", "nowhere"], "no such file"),
        (["reference", "disk25", "--keys", "k"], "has no 'topic'"),
    ],
)
def test_bad_arguments_get_one_message_and_write_nothing(words, phrase, bpmsr):
    bpmsr(*words).refused(phrase)
    assert not list(Path().iterdir())


def test_a_result_never_replaces_an_input(bpmsr):
    Path("r.csv").write_text("t,a,b,range\n0,1,4,1\n")
    path = write_scenario(small(topology={"ranges": "r.csv", "radius": 2}))
    for target in (path, "r.csv"):
        bpmsr("simulate", path, "--csv", target).refused("over an input")
    assert Path("r.csv").read_text().startswith("t,a,b")


def test_compare_draws_a_new_figure_each_time(bpmsr):
    for _ in range(2):
        result = bpmsr(
            "compare", "paper_smallest_set", "paper_largest_set", "--algorithms", "bp-msr:2"
        )
    assert "paper_largest_set, bp-msr (window 2)" in result.out
    assert len(list(Path().glob("*.png"))) == 2


def test_without_rclpy_run_says_how_to_get_it_and_the_rest_works():
    # None in sys.modules is Python's own way to make a module absent.
    code = "import sys; sys.modules['rclpy'] = None; import bpmsr_ros.__main__"
    result = call(sys.executable, "-c", code, "run", "paper_comparison")
    assert (
        result.status == 1
        and "pip install '.[ros]'" in result.err
        and "Traceback" not in result.err
    )
    assert call(sys.executable, "-c", code, "simulate", "paper_comparison", "--json").json[
        "converged"
    ]


def test_simulate_imports_nothing_heavy():
    imported = call(BPMSR[0], "-X", "importtime", *BPMSR[1:], "simulate", "paper_comparison").err
    assert "numpy" in imported
    assert not [
        name for name in ("scipy", "matplotlib", "networkx", "rosbags", "rclpy") if name in imported
    ]


@pytest.mark.parametrize("closed", [">&-", "2>&-"])
def test_a_closed_output_is_no_error_and_leaves_the_other_as_it_is(closed):
    words = *BPMSR, "simulate", "paper_comparison", "--json"
    result, usual = call("sh", "-c", f'"$@" {closed}', "sh", *words), call(*words)
    assert usual.out and usual.err
    assert result == (usual._replace(out="") if closed == ">&-" else usual._replace(err=""))

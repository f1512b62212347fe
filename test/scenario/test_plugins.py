"""Users' own algorithms and attacks, offline. test/cli/test_run.py has them on ROS."""

import os
import random
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bpmsr_ros as bp
from bpmsr_ros.protocol.messages import RoundResult
from bpmsr_ros.scenario.plugins import load_plugins, scope
from support.commands import BPMSR, assert_rows, call, robots, write_scenario
from support.fleets import play, random_scenario, record, small
from support.plugins import RESTATED, plugin

OWN = {"algorithm": "mean", "adversaries": {0: {"attack": "fixed", "options": {"value": 70}}}}
BUILT_IN = {"algorithm": "linear", "adversaries": {0: {"attack": "constant", "value": 70}}}


def rule(body, name="mine", gated=False):
    return f'@bp.algorithm("{name}", gated={gated})\ndef rule(own, received, most):\n    {body}\n'


def recorded(document, text=RESTATED, edit=lambda log: log, name="bag"):
    """Record a run with this plug-in, and forget the plug-in again."""
    with scope():
        load_plugins([str(plugin(text))])
        scenario = bp.load_scenario(document)
        return record(Path(name), scenario, edit(play(scenario).log))


def test_restating_linear_and_constant_gives_the_built_in_result(bpmsr):
    ours = bpmsr("simulate", write_scenario(small(**BUILT_IN)), "--json", "--csv", "a.csv").json
    words = [write_scenario(small(**OWN)), "--plugin", plugin(), "--json", "--csv", "b.csv"]
    assert bpmsr("simulate", *words).json == ours | {"algorithm": "mean"}
    assert_rows("b.csv", "a.csv")


@pytest.mark.parametrize("window", [1, 3])
def test_a_gated_rule_that_restates_bp_msr_gives_it_to_the_bit(window):
    load_plugins([str(plugin())])
    for seed in range(10):
        scenario = random_scenario(seed, "random", loss=0.2, window=window)
        ours, theirs = bp.simulate(scenario), bp.simulate(scenario, algorithm="trimmed")
        np.testing.assert_array_equal(ours.states, theirs.states)
        np.testing.assert_array_equal(ours.active, theirs.active)


@pytest.mark.parametrize(
    ("algorithm", "window"),
    [("first", 1), ("first", 2), ("mean", 2), ("sw-msr", 2), ("certified", 1)],
)
def test_robots_and_simulator_agree_in_any_order_of_arrival(algorithm, window):
    load_plugins([str(plugin())])
    for seed in range(10):
        scenario = random_scenario(seed, "fickle", loss=0.1, algorithm=algorithm, window=window)
        machines, outcome = play(scenario, random.Random(seed)), bp.simulate(scenario)
        np.testing.assert_array_equal(outcome.active, machines.active)
        np.testing.assert_array_equal(outcome.states, machines.states)


def test_what_a_rule_and_an_attack_are_given():
    calls, views = [], []
    bp.algorithm("spy")(lambda *given: calls.append(given) or given[0])
    bp.attack("spy")(lambda view: views.append(view) or (None if view.receiver == "robot_5" else 7))
    states = {"initial": {"values": {4: [1, 2], 5: [3, 4]}}, "reference": {"steps": {0: [8, 9]}}}
    liar = {0: {"attack": "spy", "options": {"a": [1]}}}
    bp.simulate(small(adversaries=liar, algorithm="spy", rounds=2, **states))
    own, received, most = calls[0]
    assert (own.tolist(), most) == ([1, 2], 1)
    assert received.tolist() == [[8, 9], [8, 9], [8, 9], [3, 4], [7, 7]]
    assert len(calls[1][1]) == 4
    view = views[-1]
    assert (view.round, view.sender, view.receiver) == (1, "robot_0", "robot_5")
    assert (view.receiver_state.tolist(), view.reference.tolist()) == ([3, 4], [8, 9])
    view.options["a"].append(2)
    assert views[0].options == {"a": [1]}
    assert len({each.rng.random() for each in views}) == 4


@pytest.mark.parametrize("command", ["simulate", "compare", "sweep"])
@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (rule("x = 1\n    return own + 1 // 0"), ":5: algorithm 'mine' raised ZeroDivisionError"),
        (rule("return np.reshape(own, 7)"), ":4: algorithm 'mine' raised ValueError"),
        (rule("raise SystemExit('a\\nb')"), "raised SystemExit: a b (robot_4, round 0)"),
        (rule("return received"), ":2: algorithm 'mine' returned a wrong shape, (5, 1)"),
        (rule("return own * np.nan"), ":2: algorithm 'mine' returned NaN"),
        (rule("return own + np.inf"), "returned infinity"),
        (rule("return np.ma.masked_all(1)"), "returned NaN"),
        (rule("pass"), "returned no state, but None"),
        (rule("return [1, [2]]"), "returned"),
    ],
)
def test_a_rule_that_fails_gives_one_message_with_its_name_and_line(command, text, phrase, bpmsr):
    more = ["--vary", "F=1", "--out", "out", "--jobs", 1] * (command == "sweep")
    path = write_scenario(small(algorithm="mine"))
    bpmsr(command, path, "--plugin", plugin(text), *more).refused("mine.py:", phrase)


@pytest.mark.parametrize(
    ("body", "phrase"),
    [
        ("return view.options['slope']", ":4: attack 'mine' raised KeyError: 'slope'"),
        ("return [1, 2]", ":2: attack 'mine' returned a wrong shape"),
        ("return np.nan", "returned NaN"),
    ],
)
def test_so_does_an_attack(body, phrase, bpmsr):
    path = plugin(f'@bp.attack("mine")\ndef lie(view):\n    {body}\n')
    result = bpmsr("simulate", "paper_comparison", "--set", "attack=mine", "--plugin", path)
    result.refused(phrase, "(robot_0 to robot_4, round 0)")


def test_one_number_for_a_longer_state_is_refused():
    bp.algorithm("flat")(lambda own, received, most: np.median(received))
    assert bp.simulate(small(algorithm="flat")).converged == robots(4, 5)
    with pytest.raises(bp.InputError, match=r"wrong shape, \(\); .* shape \(2,\)"):
        bp.simulate("formation", algorithm="flat")


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("def broken(:\n", "mine.py:2: "),
        ("import no_such_module\n", "mine.py:2: raised ModuleNotFoundError"),
        (rule("return own") + rule("return -own"), "is defined on line 2 too"),
        ("x = 1\n", "defines no @bp.algorithm"),
        (rule("return own", "linear"), "mine.py:2: 'linear' is a built-in algorithm"),
        (rule("return own", "a,b"), "needs a name"),
        ("@bp.attack\ndef lie(view): pass\n", 'as in @bp.attack("mine")'),
        ('@bp.algorithm("a")\ndef f(own): pass\n', "function of (own, received, max_adversaries)"),
    ],
)
def test_a_file_that_does_not_load_gives_one_message(text, phrase, bpmsr):
    bpmsr("simulate", "paper_comparison", "--plugin", plugin(text)).refused(phrase)


def test_wrong_words_and_clashing_names_are_refused(bpmsr):
    command = ["simulate", "paper_comparison", "--plugin"]
    for word, phrase in [("no.py", "no such file"), ("no_such", "neither"), (".", "is a folder")]:
        bpmsr(*command, word).refused(phrase)
    bpmsr(*command, plugin(), "--plugin", plugin(name="twin.py")).refused("is defined in")
    bpmsr(*command, plugin(), "--csv", "mine.py").refused("would write over an input")
    assert bpmsr(*command, "mine.py", "--plugin", "./mine.py").status == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it_loads_and_may_print(encoding, bpmsr):
    text = plugin("print('loaded')  # caf\u00e9\n" + rule("print(own); return own")).read_text()
    Path("my rules.py").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    words = ["paper_comparison", "--algorithm", "mine", "--plugin", "my rules.py", "--json"]
    result = bpmsr("simulate", *words)
    assert result.json["algorithm"] == "mine" and "loaded" in result.err


def test_a_scenario_or_a_bag_never_runs_code(bpmsr):
    recorded(small(**OWN))
    for name in ("mean.py", "fixed.py"):
        Path(name).write_text("open('ran', 'w')")
    bpmsr("simulate", write_scenario(small(**OWN))).refused("is unknown", "--plugin FILE")
    bpmsr("simulate", write_scenario(small(plugins=["mean.py"]))).refused("unknown key")
    assert bpmsr("analyze", "bag").status == 0
    assert not Path("ran").exists()


def test_a_module_and_an_installed_entry_point_serve_too(tmp_path):
    plugin(name="site/lab_rules.py")
    Path("site/broken_rules.py").write_text("1 / 0")
    env = os.environ | {"PYTHONPATH": f"{tmp_path}/site{os.pathsep}{os.environ['PYTHONPATH']}"}
    command = [*BPMSR, "simulate", write_scenario(small(**OWN)), "--json"]
    call(*command, env=env).refused("is unknown")
    assert call(*command, "--plugin", "lab_rules", env=env).json["algorithm"] == "mean"
    info = Path("site/lab-1.0.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[bpmsr_ros.plugins]\nbad = broken_rules\nlab = lab_rules\n"
    )
    result = call(*command, env=env)
    assert result.json["algorithm"] == "mean"
    assert "plug-in bad is left out" in result.err and "broken_rules.py:1" in result.err


def test_compare_takes_in_the_rules_that_were_given(bpmsr):
    found = bpmsr("compare", "paper_comparison", "--plugin", plugin(), "--json").json
    assert list(found)[-3:] == ["mean", "trimmed", "first"]
    assert found["trimmed"]["converged"] == found["bp-msr"]["converged"] == robots(6, 7, 8)


def test_check_promises_nothing_for_a_plug_in_and_says_why(bpmsr):
    words = ["check", "paper_comparison", "--plugin", plugin(), "--algorithm", "trimmed"]
    found = bpmsr(*words, "--json", "--plot", "sets.png").json
    assert (found["guaranteed"], found["links_to_add"]) == ([], [])
    assert found["never"] == bpmsr("check", "paper_comparison", "--json").json["never"] != []
    assert "No theorem is known for trimmed" in bpmsr(*words).out


SWEEP = ["sweep", "disk25", "--rounds", 10, "--vary", "algorithm=bp-msr,trimmed", "--seeds", 2]


def shares(folder):
    rows = [line.split(",", 1) for line in Path(folder, "sweep.csv").read_text().splitlines()]
    return [sorted(rest for name, rest in rows if name == kind) for kind in ("bp-msr", "trimmed")]


def test_a_sweep_does_not_go_on_from_the_results_of_other_code(bpmsr):
    words = [*SWEEP, "--plugin", plugin(), "--out", "out"]
    assert bpmsr(*words, "--jobs", 2).status == bpmsr(*words, "--seeds", 3).status == 0
    ours, theirs = shares("out")
    assert ours == theirs and len(ours) == 3
    plugin(RESTATED.replace("[-1] / len", "[-1] / 2 / len"))
    bpmsr(*words).refused("before the algorithm 'trimmed' was edited")


def test_dask_workers_need_neither_the_file_nor_the_one_beside_it(bpmsr, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the 'dask' extra")
    monkeypatch.setattr(sys, "path", list(sys.path))
    plugin(RESTATED.replace("@bp.", "# @bp."), "code/arithmetic.py")
    path = plugin(
        "import arithmetic\n"
        + rule("return arithmetic.trimmed(own, received, most)", "trimmed", True),
        "code/mine.py",
    )
    options = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", **options
    ) as cluster:
        words = ["--plugin", path, "--out", "out", "--scheduler", cluster.scheduler_address]
        assert bpmsr(*SWEEP, *words).status == 0
    del sys.modules["arithmetic"]
    ours, theirs = shares("out")
    assert ours == theirs != []


def test_a_bag_is_audited_by_its_plug_in_and_gives_its_history_without(bpmsr):
    def cheat(log):
        # In the last round, so that no later report contradicts it.
        at = max(i for i, (who, m) in enumerate(log) if who == "robot_4" and type(m) is RoundResult)
        log[at] = ("robot_4", replace(log[at][1], after=(1.0,)))
        return log

    recorded(small(**OWN))
    recorded(small(**OWN), edit=cheat, name="cheated")
    audited = bpmsr("analyze", "bag", "--plugin", "mine.py", "--json", "--csv", "a.csv").json
    assert (audited["accused"], audited["notices"]) == ([], [])
    assert audited["unverifiable_rounds"]["robot_4"] == 0
    assert bpmsr("analyze", "cheated", "--plugin", "mine.py", "--json").json["accused"] == robots(4)

    result = bpmsr("analyze", "cheated", "--json", "--csv", "b.csv", "--report", "page.html")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert (result.json["accused"], result.json["unverifiable_rounds"]["robot_4"]) == ([], 20)
    for text in (result.err, *result.json["notices"], Path("page.html").read_text()):
        assert "activations and updates could not be audited" in text


def test_replay_needs_the_plug_in_or_something_else_in_its_place(bpmsr):
    recorded(small(**OWN))
    again = bpmsr("replay", "bag", "--plugin", "mine.py", "--json").json
    assert again == again["recorded"] | {"recorded": again["recorded"]}
    result = bpmsr("replay", "bag")
    assert result.status == 2 and "is unknown" in result.err
    words = ["--algorithm", "bp-msr", "--set", "attack=constant", "--json"]
    assert bpmsr("replay", "bag", *words).json["converged"] == robots(4, 5)


@pytest.mark.parametrize(
    ("ran", "loaded", "phrase"),
    [
        ("return received[0]", "return received[0] / 2", "not the version that the robots ran"),
        ("return own + np.random.rand()", None, "different results on the same inputs"),
        ("return received[0] if own[0] > 0 else 1 / 0", None, "failed on robot_4"),
    ],
)
def test_an_edited_a_random_or_a_failing_rule_accuses_no_honest_robot(ran, loaded, phrase, bpmsr):
    recorded(small(algorithm="mine", adversaries={}), rule(ran))
    result = bpmsr("analyze", "bag", "--plugin", plugin(rule(loaded or ran)), "--json")
    assert result.json["accused"] == [] and phrase in result.err


def test_an_edit_to_a_file_that_it_imports_or_reads_accuses_no_one(bpmsr, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    text = rule("from gains import GAIN; return GAIN * WEIGHT * received[0]")
    text = f"WEIGHT = float(open('weight').read())\n{text}"

    def audited(gain, weight):
        Path("gains.py").write_text(f"GAIN = {gain}")
        Path("weight").write_text(weight)
        sys.modules.pop("gains", None)
        if not Path("bag").exists():
            recorded(small(algorithm="mine", adversaries={}), text)
        found = bpmsr("analyze", "bag", "--plugin", "mine.py", "--json").json
        del sys.modules["gains"]
        assert found["accused"] == []
        return "".join(found["notices"])

    assert audited(0.5, "1") == ""
    assert "disagrees with most followers" in audited(0.5, "2")
    assert "not the version that the robots ran" in audited(0.25, "1")


@pytest.mark.parametrize(
    "edit", ["GAIN = 0.1", "WEIGHTS[0] = 2", "def step(x): return -x", "SLOW = 9"]
)
def test_a_sweep_notices_what_a_notebook_changes_without_a_file(edit):
    cell = "@bp.algorithm('mine')\ndef rule(own, received, most, slow=SLOW):\n"
    cell += "    return step(own) * GAIN * WEIGHTS / slow"
    notebook = {"bp": bp, "GAIN": 0.5, "WEIGHTS": np.ones(1), "SLOW": 2}
    exec("def step(x): return x", notebook)

    def sweep(seeds):
        exec(cell, notebook)
        return bp.sweep(small(algorithm="mine"), seeds=seeds, out="out", jobs=1)

    assert sweep(1) == sweep(2)[:1]
    exec(edit, notebook)
    with pytest.raises(bp.InputError, match="was edited"):
        sweep(3)


@pytest.mark.parametrize("prelude", ["", "import threading; LOCK = threading.Lock()"])
def test_a_worker_without_the_files_runs_a_rule_that_imports_late_or_cannot_be_pickled(prelude):
    body = "from gains import GAIN; return GAIN * received[0] if LOCK else own"
    plugin(f"LOCK = True\n{prelude}\n{rule(body)}", "code/mine.py")
    Path("code/gains.py").write_text("GAIN = 0.5")
    imports = "import bpmsr_ros as bp, sys; from bpmsr_ros.simulation import shipping as s\n"
    send = "from bpmsr_ros.scenario.plugins import load_plugins; load_plugins(['code/mine.py'])\n"
    send += "open('packed', 'wb').write(s.pack(bp.load_scenario(sys.argv[1])))"
    path = write_scenario(small(algorithm="mine"))
    assert call(sys.executable, "-c", imports + send, path).err == ""
    shutil.rmtree("code")
    work = "print(bp.simulate(s.unpack(open('packed', 'rb').read())).states[-1, 3, 0])"
    assert call(sys.executable, "-c", imports + work)[1:] == ("5.0\n", "")


def test_a_failure_on_a_worker_names_the_line_and_the_run(bpmsr):
    words = ["--plugin", plugin(rule("x = 1\n    return 1 / 0")), "--jobs", 2, "--seeds", 1]
    result = bpmsr(
        "sweep", write_scenario(small(algorithm="mine")), "--vary", "F=1", "--out", "o", *words
    )
    result.refused("mine.py:5: algorithm 'mine' raised", "with F=1 seed=0")


def test_a_package_in_this_folder_serves_and_large_whole_numbers_are_numbers():
    plugin("from .size import HUGE\n@bp.attack('mine')\ndef lie(view): return HUGE", "lab/lies.py")
    Path("lab/__init__.py").write_text("from . import lies")
    Path("lab/size.py").write_text("HUGE = 10**30")
    command = ["simulate", "paper_comparison", "--set", "attack=mine", "--json"]
    words = ["--plugin", "lab", "--plugin", "lab.lies"]
    program = "import sys; del sys.path[0]; from bpmsr_ros.cli.main import main; sys.exit(main())"
    assert call(sys.executable, "-c", program, *command, *words).json["converged"] == robots(
        6, 7, 8
    )

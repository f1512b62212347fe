import importlib.util
import itertools
import sys
from functools import partial

import numpy as np
import pytest

from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.scenario.load import load_scenario
from bpmsr_ros.simulation.compiler import Compiler
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.simulation.run import simulate
from bpmsr_ros.simulation.together import simulate_together
from support.commands import call
from support.fleets import play, random_scenario, small

needs_numba = pytest.mark.skipif(
    not importlib.util.find_spec("numba"), reason="needs the 'fast' extra"
)


@pytest.fixture
def compiled(monkeypatch):
    """Call a function on the compiled loops, and fail if it falls back on NumPy's."""

    def run(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setenv("BPMSR_COMPILE", "always")
            patch.delattr(Fleet, "_update")
            return function(*arguments, **options)

    return run


def assert_same(one, other):
    assert one.states.tobytes() == other.states.tobytes()
    np.testing.assert_array_equal(one.active, other.active)


@needs_numba
@pytest.mark.parametrize("attack", ATTACKS.built_in)
@pytest.mark.parametrize("algorithm", ["bp-msr", "w-msr", "linear"])
def test_the_loops_equal_the_state_machines(algorithm, attack, compiled):
    for seed, loss in itertools.product(range(4), (0.0, 0.3)):
        scenario = random_scenario(seed, attack, seed % 2 == 0, loss, algorithm=algorithm)
        machines = play(scenario, signed=seed > 1)
        outcome = compiled(simulate, scenario, signed=seed > 1)
        np.testing.assert_array_equal(outcome.active, machines.active)
        np.testing.assert_array_equal(outcome.states, machines.states)


@needs_numba
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("disk25", {"topology.positions.random.speed": 2, "activation": "random"}),
        ("disk25", {"adversaries": {2: {"attack": "random", "begin": 9, "end": 30}}}),
        ("disk25", {"topology.max_neighbors": 6}),
        ("disk25", {"radius": 0.001}),
        ("formation", {"rounds": 30}),
    ],
    ids=str,
)
def test_the_loops_equal_numpy_to_the_bit(name, changes, compiled):
    scenario = load_scenario(name, changes)
    assert_same(compiled(simulate, scenario), simulate(scenario))


@needs_numba
@pytest.mark.parametrize("value", [-0.0, -5e-324, 1e100])
def test_so_they_do_at_the_ends_of_the_numbers(value, compiled):
    lie = {0: {"attack": "constant", "value": -value}}
    initial, reference = {"values": {4: value, 5: -0.0}}, {"steps": {0: value}}
    scenario = load_scenario(small(adversaries=lie, initial=initial, reference=reference))
    assert_same(compiled(simulate, scenario), simulate(scenario))


@needs_numba
def test_so_they_do_for_seeds_that_run_together(compiled):
    scenario = load_scenario("disk25", {"topology.positions.random.speed": 2, "loss": 0.1})
    quick, plain = (
        compiled(simulate_together, scenario, [1, 2]),
        simulate_together(scenario, [1, 2]),
    )
    for one, other in zip(quick, plain, strict=True):
        assert_same(one, other)


@needs_numba
@pytest.mark.parametrize("changes", [{"window": 3}, {"algorithm": "sw-msr", "window": 2}], ids=str)
def test_an_algorithm_with_a_memory_is_left_to_numpy(changes, monkeypatch):
    scenario = load_scenario("disk25", changes | {"loss": 0.4})
    expected = simulate(scenario)
    monkeypatch.setenv("BPMSR_COMPILE", "always")
    assert_same(simulate(scenario), expected)


@needs_numba
def test_it_compiles_only_for_work_that_repays_it_and_adds_up_short_runs(monkeypatch):
    monkeypatch.delenv("BPMSR_COMPILE")

    def after(*runs):
        monkeypatch.setattr(Compiler, "_spent", 0.0)
        for seconds, rounds in runs:
            compiler = Compiler()
            for done in range(rounds):
                if compiler.loops:
                    return done
                compiler.note(seconds, rounds - done)
        return None

    assert after((0.002, 1000)) is None
    assert after((0.4, 100)) == 2
    assert after(*[(0.002, 100)] * 20) is None
    assert after(*[(0.002, 100)] * 40) is not None


def simulate_after(preparation, choice):
    """Run the command as if its earlier rounds had been slow."""
    script = f"""
import os, signal, sys
os.environ["BPMSR_COMPILE"] = {choice!r}
from bpmsr_ros.cli.main import main
from bpmsr_ros.simulation.compiler import Compiler
Compiler._spent = 1e9
{preparation}
sys.exit(main(["simulate", "disk25", "--json"]))"""
    return call(sys.executable, "-c", script)


@pytest.mark.parametrize(
    "numba",
    [
        "raise ModuleNotFoundError",
        # As Numba 0.56 does beside NumPy 1.24.
        "raise SystemError('initialization of _internal failed without raising an exception')",
    ],
)
def test_without_a_working_numba_a_long_run_goes_on_in_numpy(numba, tmp_path):
    (tmp_path / "numba.py").write_text(numba)
    run = partial(simulate_after, f"sys.path.insert(0, {str(tmp_path)!r})")
    assert run("auto").json == run("never").json
    demanded = run("always")
    assert demanded.status == 1 and "pip install '.[fast]'" in demanded.err
    run("yes").refused("BPMSR_COMPILE", "auto, always or never")


@needs_numba
def test_so_it_does_where_numba_loads_and_then_cannot_compile():
    run = partial(simulate_after, "import llvmlite.binding as llvm; llvm.parse_assembly = None")
    assert run("auto").json == run("never").json


@needs_numba
@pytest.mark.parametrize("presses", [1, 3])
def test_ctrl_c_inside_a_callback_from_llvm_ends_the_command_once_llvm_is_done(presses):
    preparation = f"""
import time
from llvmlite.binding import ExecutionEngine
set_cache, presses = ExecutionEngine.set_object_cache, [signal.SIGINT] * {presses}
def set_object_cache(engine, notify, fetch):
    def interrupted(*arguments):
        while presses:
            os.kill(os.getpid(), presses.pop())
            time.sleep(0.1)
            print("compiling", file=sys.stderr)
        notify(*arguments)
    set_cache(engine, interrupted, fetch)
ExecutionEngine.set_object_cache = set_object_cache"""
    said = "compiling\n" * presses + "bpmsr: interrupted\n"
    assert simulate_after(preparation, "auto") == (130, "", said)

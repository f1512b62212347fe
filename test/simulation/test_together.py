import numpy as np
import pytest

from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.scenario.load import change, load_scenario
from bpmsr_ros.simulation.run import simulate
from bpmsr_ros.simulation.together import room_for, simulate_together

SEEDS = [3, 2**32 - 1, 0]
BASE = {
    "rounds": 12,
    "reference": {"random": {"every": 5, "range": [-9, 9]}, "dimension": 2},
    "adversaries": {
        2: {"attack": "sine", "activation": "random", "begin": 2, "end": 9, "lag": 2},
        25: {"attack": "sine", "lag": 3},
    },
    "radius": 5,
}


def assert_as_alone(scenario, signed=False):
    assert room_for(scenario) >= len(SEEDS)
    outcomes = simulate_together(scenario, SEEDS, signed=signed)
    for seed, together in zip(SEEDS, outcomes, strict=True):
        alone = simulate(change(scenario, {"seed": seed}), signed=signed)
        assert together.states.tobytes() == alone.states.tobytes()
        assert together.summary() == alone.summary()
        np.testing.assert_array_equal(together.active, alone.active)
    assert not np.array_equal(outcomes[0].states, outcomes[1].states, equal_nan=True)


@pytest.mark.parametrize("attack", ATTACKS.built_in)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"window": 3, "loss": 0.3},
        {"algorithm": "sw-msr", "window": 3, "topology.positions.random.speed": 2},
        {"algorithm": "certified", "loss": 0.2, "topology.positions.random.speed": 2},
    ],
    ids=str,
)
def test_seeds_that_run_together_give_what_they_give_alone(attack, changes):
    scenario = load_scenario("disk25", BASE | changes | {"attack": attack})
    assert_as_alone(scenario, signed="window" in changes)


def test_so_they_do_on_given_graphs_and_among_obstacles():
    assert_as_alone(load_scenario("paper_comparison", {"loss": 0.1, "rounds": 20}))
    assert_as_alone(load_scenario("paper_comparison", {"initial": {"uniform": [0, 9]}}))
    pillar = {"obstacles": [{"center": [5, 5], "radius": 1.5}]}
    assert_as_alone(load_scenario("disk25", BASE | pillar))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("formation", {}),
        ("disk25", {"algorithm": "relayed"}),
        ("disk25", {"topology.max_neighbors": 6}),
        ("disk25", {"rounds": 100_000}),
    ],
)
def test_what_has_steps_of_its_own_or_a_long_history_runs_alone(name, changes):
    assert room_for(load_scenario(name, changes)) == 1

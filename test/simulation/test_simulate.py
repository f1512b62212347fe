import numpy as np
import pytest

from bpmsr_ros.protocol.algorithms.heard import Heard
from bpmsr_ros.protocol.algorithms.trimming import trimmed_mean, trimmed_means
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.scenario.load import load_scenario
from bpmsr_ros.simulation.run import simulate
from support.commands import CASES, ROOT, assert_rows, robots, write_scenario
from support.fleets import VARIANTS, play, random_scenario, seeds_for, small


@pytest.mark.parametrize("loss", [0.0, 0.2, 0.6])
@pytest.mark.parametrize("attack", ATTACKS.built_in)
@pytest.mark.parametrize(("algorithm", "window"), VARIANTS)
def test_the_simulator_equals_the_state_machines_to_the_bit(algorithm, window, attack, loss):
    for seed in seeds_for(algorithm, 4):
        # Where F-locality is broken, `certified` depends on the order, and forgeries come early.
        f_local, signed = seed % 2 == 0, seed > 1
        scenario = random_scenario(
            seed + int(100 * loss), attack, f_local, loss, algorithm=algorithm, window=window
        )
        machines, outcome = play(scenario, signed=signed), simulate(scenario, signed=signed)
        np.testing.assert_array_equal(outcome.active, machines.active)
        np.testing.assert_array_equal(outcome.states, machines.states)


def test_the_fleets_means_equal_one_robots_whatever_it_holds():
    rng = np.random.default_rng(0)
    counts = np.array([0, 1, 7, 8, 9, 70, 40_000, *rng.integers(0, 40, 3000)])
    table = np.concatenate([rng.normal(size=(500, 2)), np.full((2, 2), [[1e308], [-1e308]])])
    sources, own = (
        rng.integers(0, len(table), counts.sum()),
        table[rng.integers(0, 500, len(counts))],
    )
    starts = counts.cumsum() - counts
    heard = Heard(len(own), sources, np.arange(len(own)).repeat(counts))
    for trim in (0, 1, 5):
        means = trimmed_means(own, table, heard, trim)
        for robot, (start, count) in enumerate(zip(starts, counts, strict=True)):
            received = table[sources[start : start + count]].tolist()
            assert tuple(means[robot]) == trimmed_mean(own[robot].tolist(), received, trim)


@pytest.mark.parametrize("case", CASES)
def test_each_case_gives_its_expected_csv(case, shared, bpmsr):
    assert bpmsr("simulate", shared / "cases" / f"{case}.yaml", "--csv", "out.csv").status == 0
    assert_rows("out.csv", shared / "cases" / f"{case}.expected.csv")


@pytest.mark.parametrize(
    ("case", "bp_msr", "w_msr", "certified"),
    [
        ("paper_comparison", (6, 7, 8), (), (6, 7, 8)),
        ("paper_smallest_set", (6, 7, 8), (), (4, 5, 6, 7, 8)),
        ("paper_largest_set", (4, 5, 6, 7, 8), (), (4, 5, 6, 7, 8)),
        ("uwb8", (6, 8), (3, 4, 6, 8), (3, 4, 6, 8)),
    ],
)
def test_each_algorithm_brings_home_the_expected_followers(
    case, bp_msr, w_msr, certified, bpmsr, request
):
    if case == "uwb8":
        case = request.getfixturevalue("shared") / "cases" / "uwb8.yaml"
    found = {
        label: run["converged"] for label, run in bpmsr("compare", case, "--json").json.items()
    }
    del found["linear"]
    assert found == {
        "relayed": robots(*certified),
        "bp-msr": robots(*bp_msr),
        "w-msr": robots(*w_msr),
        "sw-msr (window 3)": robots(*w_msr),
        "certified": robots(*certified),
    }


def test_uwb8_converges_the_same_from_the_bag_as_from_the_table(shared, bpmsr):
    bag = [
        f"topology.ranges={shared}/data/uwb8/bag",
        "topology.topics=/uwb/tof/n_{a}/n_{b}/distance",
    ]
    case = shared / "cases" / "uwb8.yaml"
    for command, key in (("simulate", "converged"), ("check", "possible")):
        found = bpmsr(command, case, "--json", "--set", bag[0], "--set", bag[1]).json
        assert found[key] == robots(6, 8)


def test_the_published_log_needs_only_a_column_mapping(shared, bpmsr):
    topology = {"ranges": str(shared / "data/uwb8/four_robots_as_published.csv"), "radius": 10}
    document = small(max_adversaries=0, leaders=[1], adversaries={}, topology=topology)
    bpmsr("simulate", write_scenario(document)).refused("uwb_range", "mocap_range")
    topology["columns"] = {"range": "uwb_range"}
    result = bpmsr("simulate", write_scenario(document), "--json")
    assert result.json["converged"] == robots(4, 5)
    assert "left out, since not in the fleet: robot_3" in result.err


def test_with_keys_impersonation_is_a_constant_attack():
    forged = load_scenario("impersonate")
    constant = load_scenario("impersonate", {"attack": "constant"})
    np.testing.assert_array_equal(simulate(forged, signed=True).states, simulate(constant).states)
    assert simulate(constant).converged == simulate(forged).escaped == robots(5, 6, 7)


def test_the_stealthy_attack_stays_in_range_and_slows_convergence():
    slow, quick = (
        simulate(load_scenario(small(tolerance=1e-3, rounds=60), {"attack": attack}))
        for attack in ("stealthy", "silent")
    )
    assert slow.converged == robots(4, 5) and not slow.escaped
    assert slow.settling.max() > quick.settling.max()


def test_a_seed_gives_one_result_and_another_seed_another():
    first, again, other = (
        simulate(load_scenario("disk25", {"loss": 0.1, "seed": s})) for s in (1, 1, 2)
    )
    np.testing.assert_array_equal(first.states, again.states)
    assert (first.active != other.active).any()


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.stem)
def test_every_shipped_scenario_simulates_by_name(path, bpmsr):
    result = bpmsr("simulate", path.stem, "--rounds", 3, "--json")
    assert result.json["rounds"] == 3
    assert path.stem in bpmsr("scenarios").out
    assert bpmsr("scenarios", path.stem).out == path.read_text()


def test_an_unsigned_run_with_a_forger_says_what_would_stop_it(bpmsr):
    assert "--signed" in bpmsr("simulate", "impersonate").err
    assert not bpmsr("simulate", "impersonate", "--signed").err


def test_the_fleets_means_are_right_among_more_values_than_narrow_numbers_can_rank():
    rng = np.random.default_rng(0)
    table, own = rng.normal(size=(2**20, 1)), rng.normal(size=(2048, 1))
    sources = rng.integers(0, len(table), (len(own), 5))
    heard = Heard(len(own), sources.ravel(), np.arange(len(own)).repeat(5))
    expected = [trimmed_mean(o, got, 1) for o, got in zip(own, table[sources], strict=True)]
    np.testing.assert_array_equal(trimmed_means(own, table, heard, 1), expected)


def test_a_mean_of_zeros_has_the_sign_that_a_robot_gives_it():
    zeros, heard = np.array([[-0.0], [-0.0]]), Heard(2, np.array([1, 0]), np.arange(2))
    expected = [list(trimmed_mean((-0.0,), [(-0.0,)], 1))] * 2
    assert repr(trimmed_means(zeros, zeros, heard, 1).tolist()) == repr(expected)

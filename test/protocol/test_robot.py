import math
import pickle
from dataclasses import replace

import pytest

from bpmsr_ros.protocol.algorithms import ALGORITHMS
from bpmsr_ros.protocol.algorithms.trimming import trimmed_mean
from bpmsr_ros.protocol.messages import OPERATOR, Activation, Neighbors, State
from bpmsr_ros.protocol.nearby import LINGER, Nearby
from bpmsr_ros.protocol.reference import RandomSteps, Steps, Waypoints
from bpmsr_ros.protocol.robot import Follower, Leader
from bpmsr_ros.protocol.settings import RoundClock, Settings

FLEET = {name: place for place, name in enumerate(["me", "a", "b", "c", "d"])}


def follower(hears_all=True, algorithm="bp-msr", window=1, dimension=1):
    rule = replace(ALGORITHMS.built_in[algorithm], max_adversaries=1, window=window)
    robot = Follower("me", Settings(rule, dimension), (0.0,), FLEET, hears_all=hears_all)
    robot.begin(0)
    return robot


def tell(robot, round_, **values):
    sent = []
    for sender, value in values.items():
        sent += robot.receive(Activation(sender, round_))
        sent += robot.receive(State(sender, round_, (float(value),)))
    return sent


@pytest.mark.parametrize(
    ("received", "expected"),
    [([9, 9, 9], 6), ([-5, 3, 100], 1.5), ([0, 0, 7], 0), ([4], 0), ([], 0), ([-8, -2, 2, 8], 0)],
)
def test_the_trimmed_mean_drops_f_on_each_side_of_ones_own(received, expected):
    assert trimmed_mean((0.0,), [(float(v),) for v in received], 1) == (expected,)


def test_the_mean_of_equal_values_is_that_value():
    assert (0.1 + 0.1 + 0.1) / 3 != 0.1
    assert trimmed_mean((0.1,), [(0.1,), (0.1,)], 0) == (0.1,)
    assert trimmed_mean((1.7e308,), [(1.7e308,)], 0) == (1.7e308,)


def test_a_follower_speaks_once_when_it_activates():
    robot = follower()
    assert tell(robot, 0, a=9, b=9) == []
    assert tell(robot, 0, c=9) == [Activation("me", 0), State("me", 0, (0.0,))]
    assert tell(robot, 0, d=9) == []
    assert robot.end().after == (6.75,)


def test_an_activation_counts_only_with_its_state_but_a_state_counts_alone():
    robot = follower()
    tell(robot, 0, a=8, b=8)
    robot.receive(Activation("c", 0))
    robot.receive(State("d", 0, (8.0,)))
    assert not robot.active
    assert robot.receive(State("c", 0, (8.0,)))
    assert robot.end().after == (6.0,)


def test_bad_messages_are_dropped_and_counted_and_do_not_take_the_senders_place():
    robot = follower()
    for values in [(math.nan,), (math.inf,), (1.0, 2.0), ()]:
        robot.receive(State("a", 0, values))
    tell(robot, 0, a=1, stranger=1, me=1)
    tell(robot, 0, a=2)
    tell(robot, 2, b=1)
    robot.receive(State("b", -1, (1.0,)))
    robot.receive(State("b", 0, (1.0,), addressee="c"))
    result = robot.end()
    assert dict(result.dropped) == {
        "malformed": 4,
        "unknown": 4,
        "duplicate": 2,
        "early": 2,
        "late": 1,
    }
    assert (result.votes, result.inputs) == (("a",), (("a", (1.0,)),))


def test_messages_for_the_next_round_are_kept_unless_it_is_skipped():
    for next_round, active in ((1, True), (2, False)):
        robot = follower()
        assert tell(robot, 1, a=9, b=9, c=9) == []
        assert not robot.end().active
        assert bool(robot.begin(next_round)) == robot.end().active == active


@pytest.mark.parametrize("algorithm", ["bp-msr", "w-msr", "sw-msr", "linear", "certified"])
def test_without_a_fresh_neighbour_list_a_follower_holds_its_value(algorithm):
    robot = follower(hears_all=False, algorithm=algorithm)
    assert tell(robot, 0, a=9, b=9, c=9, d=1000) == []
    assert robot.receive(Neighbors(OPERATOR, 0, "me", ("a", "b", "c")))
    moved = robot.end()
    assert 0 < moved.after[0] <= 9
    robot.begin(1)
    assert tell(robot, 1, a=20, b=20, c=20) == []
    held = robot.end()
    assert (held.active, held.after) == (False, moved.after)


def test_a_window_gathers_over_a_block_updates_once_and_forgets():
    robot, rows = follower(window=4), []
    for round_, heard in enumerate([{"a": 1}, {"b": 9}, {"c": 9}, {"a": 9}, {"a": 9, "b": 9}]):
        spoke = robot.begin(round_) if round_ else []
        spoke += tell(robot, round_, **heard)
        rows.append((bool(spoke), robot.end().after[0]))
    assert rows == [(False, 0), (False, 0), (True, 0), (True, 6), (False, 6)]


def test_certified_takes_agreement_or_else_the_median_and_relays_it():
    robot = follower(algorithm="certified")
    robot.receive(State("a", 0, (5.0,)))
    assert robot.receive(State("b", 0, (5.0,)))[1] == State("me", 0, (5.0,))
    robot.end()
    robot.begin(1)
    assert tell(robot, 1, a=1000, b=6, c=7)[1].values == robot.end().after == (7.0,)


def test_memory_is_bounded_under_a_flood():
    robot = follower()

    def flood(numbers):
        for n in numbers:
            tell(robot, n % 1000, **{f"ghost{n}": n, "a": n})
        return len(pickle.dumps(robot))

    assert flood(range(20_000)) <= flood(range(20_000, 100_000)) < 2000


def test_a_clock_that_runs_backwards_begins_a_new_life():
    robot = Leader("me", lambda _: (1.0,), life=3)
    assert [robot.begin(round_)[1].life for round_ in (5, 6, 900, 7)] == [3, 3, 3, 4]


def test_a_leader_sends_the_reference_of_the_round_before_even_after_a_restart():
    reference = Steps((0, 2), ((1.0,), (5.0,)))
    leader, sent = Leader("me", reference), []
    for round_ in range(4):
        sent.append(leader.begin(round_)[1].values[0])
        leader.end()
    assert sent == [1, 1, 1, 5]
    assert [Leader("me", reference).begin(t)[1].values[0] for t in range(4)] == sent


def test_a_leader_with_no_reference_is_silent():
    leader = Leader("me", lambda _: None)
    assert (leader.begin(0), leader.end()) == ([], None)


def test_random_steps_hold_and_follow_the_seed():
    steps = RandomSteps(10, -5, 5, 2, seed=1)
    assert steps(0) == steps(9) != steps(10) != RandomSteps(10, -5, 5, 2, seed=2)(10)
    assert all(-5 <= value < 5 for round_ in range(0, 500, 10) for value in steps(round_))


def test_waypoints_wait_move_and_stop_or_loop():
    points = ((0.0, 0.0), (2.0, 0.0), (2.0, 0.0), (2.0, 1.0))
    path = Waypoints(points, 0.5, wait=2)
    assert [path(t) for t in (0, 2, 3, 7, 99)] == [(0, 0), (0, 0), (0.5, 0), (2, 0.5), (2, 1)]
    assert Waypoints(points[:2], 0.5, loop=True)(9) == (0.5, 0)


def test_rounds_fall_on_exact_boundaries():
    clock = RoundClock.from_seconds(1_700_000_000, 0.1)
    assert [clock.round_at(clock.begins(3) + ns) for ns in (-1, 0, 10**8)] == [2, 3, 4]


def test_subscriptions_linger_and_outlast_a_silent_manager():
    nearby = Nearby("me", FLEET)
    assert nearby.add(["a", "b", "me", "stranger"], 0) == ["a", "b"]
    assert (nearby.add(["a"], LINGER), nearby.expire()) == ([], [])
    assert (nearby.add(["a"], LINGER + 1), nearby.expire(), nearby.expire()) == ([], ["b"], [])

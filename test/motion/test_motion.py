import numpy as np
import pytest
from PIL import Image

from bpmsr_ros import load_scenario, simulate
from bpmsr_ros.motion.controller import Controller, Intent
from bpmsr_ros.motion.crowds import Crowd
from bpmsr_ros.motion.kinematics import Drive, advance, compose, relative, smallest_gap
from bpmsr_ros.motion.obstacles import Box, Disc, clearance
from bpmsr_ros.scenario.formation import arrange


def drive_to(goals, poses, drive, obstacles=(), steps=600):
    """Return the final poses and the least gap. Each robot sees the others a step late."""
    controller = Controller(drive, obstacles, Crowd(len(poses), drive.radius, 0.1))
    gap, seen, intent = np.inf, poses, Intent(goals, np.ones(len(poses), dtype=bool), 0.1)
    for _ in range(steps):
        twists = controller.twists(seen, np.arange(len(poses)), goals, intent)
        assert np.linalg.norm(twists[:, :2], axis=1).max() <= drive.max_speed + 1e-9
        assert np.abs(twists[:, 2]).max() <= drive.max_turn_rate
        assert drive.holonomic or not twists[:, 1].any()
        # No obstacles here: the simulator must not do the controller's job.
        seen, poses = poses, advance(poses, twists, 0.1, drive, ())
        gap = min(gap, smallest_gap(poses[:, :2], drive.radius, obstacles))
    return poses, gap


@pytest.mark.parametrize("holonomic", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_robots_swap_places_without_touching(seed, holonomic):
    rng = np.random.default_rng(seed)
    places = arrange("circle" if seed < 2 else "grid", (2, 8, 9, 12, 16)[seed], 1.5)
    goals = -places if seed < 2 else rng.permutation(places)
    start = np.column_stack([places, rng.uniform(-3, 3, len(places))])
    poses, gap = drive_to(goals, start, Drive(holonomic))
    assert gap > 0
    assert np.linalg.norm(poses[:, :2] - goals, axis=1).max() < 0.1


@pytest.mark.parametrize("holonomic", [False, True])
@pytest.mark.parametrize(
    "obstacles",
    [
        [Disc((0, 0), 1.5)],
        [Box((0, 0), (0.2, 8))],
        [Box((0, 0), (0.3, 4)), Box((-1, 2), (2.3, 0.3)), Box((-1, -2), (2.3, 0.3))],
    ],
    ids=["disc", "wall", "pocket"],
)
def test_a_robot_goes_round_obstacles(obstacles, holonomic):
    start, goals = np.array([[-3.0, 0, 0], [9, 9, 0]]), np.array([[3.0, 0], [9, 9]])
    poses, gap = drive_to(goals, start, Drive(holonomic), obstacles, steps=400)
    assert gap > 0 and np.linalg.norm(poses[0, :2] - goals[0]) < 0.1


def test_a_goal_inside_an_obstacle_is_not_worth_a_collision():
    start, goals = np.array([[-3.0, 0.2, 0], [9, 9, 0]]), np.array([[0.0, 0], [9, 9]])
    assert drive_to(goals, start, Drive(), [Box((0, 0), (2, 2))], steps=200)[1] > 0


def test_the_simulator_keeps_limits_and_stops_a_robot_at_an_obstacle():
    poses, wall = np.zeros((1, 3)), [Box((2, 0), (1, 4))]
    assert advance(poses, np.array([[9.0, 9, 0]]), 0.1, Drive(), wall)[0] == pytest.approx(
        [0.1, 0, 0]
    )
    for _ in range(50):
        poses = advance(poses, np.array([[1.0, 0, 0]]), 0.1, Drive(), wall)
    assert 1.19 < poses[0, 0] <= 1.3


@pytest.mark.parametrize("obstacle", [Disc((1, 0), 1.5), Box((1, 0), (3, 1))])
def test_a_segment_crosses_an_obstacle_if_a_point_on_it_is_inside(obstacle):
    a, b = np.random.default_rng(1).uniform(-4, 4, (2, 300, 2))
    along = a + np.linspace(0, 1, 2000)[:, None, None] * (b - a)
    inside = clearance(along.reshape(-1, 2), [obstacle]).reshape(2000, -1) < 1e-12
    np.testing.assert_array_equal(obstacle.crosses(a, b), inside.any(axis=0))


def test_odometry_that_starts_at_zero_is_put_into_the_world():
    origin, local = np.array([1, 2, np.pi / 2]), np.array([3.0, 0, 0.1])
    assert compose(origin, local) == pytest.approx([1, 5, np.pi / 2 + 0.1])
    assert relative(origin, compose(origin, local)) == pytest.approx(local)


def test_the_formation_holds_against_a_liar_that_drags_linear_consensus_away(bpmsr):
    held = bpmsr("simulate", "formation", "--json", "--animation", "run.gif").json
    assert len(held["formation_error"]) >= 10 and max(held["formation_error"].values()) < 0.2
    assert held["min_clearance"] > 0
    with Image.open("run.gif") as animation:
        assert animation.n_frames > 30
    dragged = bpmsr("simulate", "formation", "--json", "--algorithm", "linear").json
    assert min(dragged["formation_error"][name] for name in held["converged"]) > 2


def test_followers_behind_the_wall_hold_still_and_catch_up():
    outcome = simulate(load_scenario("obstacle"))
    cut_off = [outcome.names.index(f"robot_{n}") for n in (7, 8, 9)]
    assert not outcome.active[80:140, cut_off].any()
    assert np.ptp(outcome.poses[90:140, cut_off], axis=0).max() == 0
    assert np.ptp(outcome.poses[90:140, 0, 0]) > 2
    summary = outcome.summary()
    assert not summary["not_converged"] and summary["min_clearance"] > 0
    assert max(summary["formation_error"].values()) < 0.2

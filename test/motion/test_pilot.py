"""When a robot trusts a pose, and when it stands still. The clock is the test's."""

import math
import random

import numpy as np
import pytest

from bpmsr_ros import load_scenario
from bpmsr_ros.motion.kinematics import Drive, advance, compose, relative
from bpmsr_ros.motion.lookout import Word
from bpmsr_ros.motion.origins import Whereabouts, origin_at, own_origin
from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.scenario.driving import formation_neighbors, pilot_for
from support.fleets import deep, small

ME = 3


class Robot:
    """robot_4, in a line of six at x = 30, on a base that does as it is told."""

    def __init__(self, **formation):
        layout = {"shape": "line", "base": "holonomic"} | formation
        scenario = load_scenario(
            small(initial=None, reference={"steps": {0: [30, 40]}}, formation=layout)
        )
        self.drive, self.poses = scenario.formation.drive, scenario.formation.start.copy()
        self.pilot = pilot_for(scenario, "robot_4", self.drive)
        self.now, self.goal, self.twist = 100.0, (300, 40), np.zeros(3)

    def run(self, seconds, told=lambda place, pose: pose, frame=lambda place: "map", obeys=True):
        """Return why it is halted in the end. ``told`` makes a reading of a pose, or None."""
        for _ in range(round(seconds * 10)):
            self.now += 0.1
            own = slice(ME, ME + 1)
            self.poses[own] = advance(
                self.poses[own], self.twist[None] * obeys, 0.1, self.drive, ()
            )
            for place, pose in enumerate(self.poses):
                if (seen := told(place, pose.copy())) is not None:
                    reading = Reading((*seen[:2], 0.0), seen[2], frame(place), 0.0)
                    self.pilot.lookout.see(place, reading, self.now, self.now)
            self.pilot.aim(self.goal, self.now)
            self.twist = self.pilot.twist(self.now, self.now)
        return self.pilot.halt and self.pilot.halt.reason


def own(change):
    return lambda place, pose: change(pose) if place == ME else pose


@pytest.mark.parametrize(
    ("change", "reason", "metres"),
    [
        (lambda pose: pose * [1, 1, math.nan], "invalid", 0.1),
        (lambda pose: pose * 0, "jump", 0.1),
        (lambda pose: pose + np.array([0, 2, 0]), "jump", 0.1),
        (lambda pose: pose + np.array([0, 0, math.pi]), "jump", 0.1),
        (lambda pose: np.array([31.9, 40.75, 0]), "frozen", 1.7),
        (lambda pose: None, "odometry", 1.1),
    ],
)
def test_a_bad_pose_stops_it_for_as_long_as_it_lasts(change, reason, metres):
    robot = Robot()
    assert robot.run(2) is None and robot.poses[ME] == pytest.approx([31.9, 40.75, 0])
    assert robot.run(600, own(change)) == reason
    assert robot.poses[ME, 0] <= 31.9 + metres + 1e-6
    assert robot.run(1) is None and robot.twist[0] > 0.99


def test_no_wait_without_poses_makes_a_far_one_plausible_until_the_operator_vouches():
    robot = Robot()
    robot.run(2)
    robot.run(600, own(lambda pose: None))
    shifted = own(lambda pose: pose - [20, 0, 0])
    assert robot.run(5, shifted) == "jump"
    robot.pilot.lookout.trust()
    assert robot.run(1, shifted) is None


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("base", ["holonomic", "differential"])
def test_noise_gaps_and_small_corrections_never_stop_it(seed, base):
    robot, rng = Robot(base=base), random.Random(seed)

    def noisy(place, pose):
        noise = [rng.gauss(0, 0.03) for _ in pose]
        return None if rng.random() < 0.3 else pose + noise

    robot.run(1)
    for _ in range(30):
        robot.goal = (rng.uniform(33, 40), rng.uniform(35, 45))
        assert {robot.run(0.1, noisy) for _ in range(20)} == {None}


def test_a_neighbour_whose_pose_is_lost_or_jumps_is_kept_where_it_was():
    robot = Robot(keep_links=False)
    robot.goal = (30, 45)
    robot.run(0.1)
    for _ in range(100):
        robot.run(
            0.1, lambda place, pose: pose * [1, 0, math.nan][place % 3] if place > ME else pose
        )
        assert np.linalg.norm(robot.poses[4:, :2] - robot.poses[ME, :2], axis=1).min() > 0.4
    assert robot.poses[ME, 1] == pytest.approx(45.75, abs=0.05)


@pytest.mark.parametrize(
    ("check", "how"),
    [
        ("unseen", {"told": lambda place, pose: None if place == 4 else pose}),
        ("frames", {"frame": lambda place: f"robot_{place}/odom"}),
        ("overlap", {"told": lambda place, pose: pose if place == ME else pose * 0}),
        ("frozen", {"obeys": False}),
    ],
)
def test_each_check_holds_it_back_unless_it_is_skipped(check, how):
    robot = Robot()
    assert robot.run(30, **how) == check and robot.poses[ME, 0] == 30
    assert Robot(skip_checks=[check]).run(30, **how) is None


@pytest.mark.parametrize("base", ["holonomic", "differential"])
@pytest.mark.parametrize("error", [math.pi, -math.pi / 2])
def test_a_heading_that_is_wrong_from_the_start_does_not_make_it_run_away(base, error):
    robot = Robot(base=base, keep_links=False)
    assert robot.run(600, own(lambda pose: pose + np.array([0, 0, error]))) == "astray"
    assert math.dist(robot.poses[ME, :2], (30, 40.75)) < 3


def test_a_jump_that_a_filter_spreads_out_is_noticed_and_undone():
    robot, slid = Robot(), iter(np.arange(1, 10**4) * 0.4)
    robot.run(2)
    assert robot.run(60, own(lambda pose: pose + np.array([0, min(next(slid), 4), 0]))) == "jump"
    assert robot.poses[ME, 0] < 32.5 and robot.run(1) is None


@pytest.mark.parametrize("base", ["holonomic", "differential"])
def test_noise_does_not_hide_a_base_that_ignores_its_commands(base):
    robot, rng = Robot(base=base), np.random.default_rng(0)
    robot.goal = (0, 40)
    assert robot.run(10, lambda _, pose: pose + rng.normal(0, 0.003, 3), obeys=False) == "frozen"
    robot.pilot.lookout.own.thaw()
    assert robot.run(5) is None


def test_a_neighbour_that_distrusts_its_own_pose_is_kept_where_it_stands():
    robot = Robot(keep_links=False)
    robot.goal = (30, 40)
    robot.run(1)
    robot.pilot.lookout.hear(4, Word("jump", (), (), None))
    robot.run(30, lambda place, pose: pose + 3 * (place == 4))
    assert (robot.pilot.lookout.poses[4] == robot.poses[4]).all()
    robot.pilot.lookout.hear(4, Word("", (), (), None))
    robot.run(1, lambda place, pose: pose + 3 * (place == 4))
    assert (robot.pilot.lookout.poses[4] == robot.poses[4] + 3).all()


def test_a_robot_in_another_frame_is_forgotten_once_it_is_switched_off():
    robot = Robot()
    assert robot.run(1, frame=lambda place: "odom" if place == 0 else "map") == "frames"
    assert robot.run(2, lambda place, pose: None if place == 0 else pose) is None


def test_a_node_that_no_one_remembers_is_not_on_its_start_if_the_fleet_is_under_way():
    robot = Robot(odometry="local")
    robot.pilot.lookout.hear(0, Word("", (0.0, 0.0, 0.0), (35.0, 36.25, 0.0), None))
    assert robot.run(10) == "unplaced"
    # It is merely the last to be switched on, if a neighbour has been waiting for it.
    late = Robot(odometry="local")
    late.pilot.lookout.hear(0, Word("", (0.0, 0.0, 0.0), (35.0, 36.25, 0.0), None))
    late.pilot.lookout.hear(2, Word("unseen", (0.0, 0.0, 0.0), tuple(late.poses[2]), None))
    assert late.run(5) is None


def test_a_restarted_node_waits_for_neighbours_whose_nodes_are_found_late():
    robot = Robot(odometry="local")
    # Another that has just restarted remembers nothing.
    robot.pilot.lookout.hear(4, Word("origins", (), (), None))
    assert robot.run(8) == "origins" and not robot.twist.any()
    robot.pilot.lookout.hear(2, Word("", (0.0, 0.0, 0.0), (35.0, 39.25, 0.0), None))
    assert robot.run(1) == "unplaced"


def test_a_fleet_that_starts_together_does_not_wait_so_long():
    robot = Robot(odometry="local")
    for place in robot.pilot.lookout.post.neighbors:
        robot.pilot.lookout.hear(place, Word("origins", (), (), None))
    robot.run(3)
    assert robot.pilot.lookout.origin is not None


class Watched:
    """What robot_4 remembers of robot_5, whose odometry read ``first`` on its start."""

    def __init__(self, first):
        self.robot = Robot(odometry="local")
        self.robot.goal, self.lookout = (30, 40), self.robot.pilot.lookout
        self.pose = self.robot.poses[4]
        self.start = self.pose.copy()
        self.origin = origin_at(self.start, np.array(first, dtype=float))
        self.says("")
        self.reads(5)

    def says(self, halt, is_placed=True):
        known = (tuple(self.origin), tuple(self.pose)) if is_placed else ((), ())
        self.lookout.hear(4, Word(halt, *known, None))

    def reads(self, seconds, reading=lambda true: true):
        def told(place, pose):
            return reading(relative(self.origin, pose)) if place == 4 else pose

        self.robot.run(seconds, told)

    def drives(self, metres):
        for _ in range(10 * metres):
            self.pose[0] += 0.1
            self.reads(0.1)

    def origin_of_a_new_node(self, reading):
        return own_origin(self.start, reading, [self.lookout.memories()[4]] * 2, 1, 2.0, reading)


@pytest.mark.parametrize("first", [(0, 0, 0), (26, 14, 1)], ids=str)
@pytest.mark.parametrize("how", ["reboot", "driver, then node", "both, and the node is slow"])
def test_odometry_that_was_reset_does_not_change_where_a_robot_is_remembered(how, first):
    other = Watched(first)
    other.drives(5)
    other.says("")
    if how == "reboot":
        other.reads(90, lambda _: None)
    elif how == "driver, then node":
        other.says("jump")
    else:
        other.reads(90, np.zeros_like)
    other.says("origins", is_placed=False)
    other.reads(3, np.zeros_like)
    assert other.origin_of_a_new_node(np.zeros(3)) is None
    other.says("unplaced", is_placed=False)
    assert other.lookout.poses[4] == pytest.approx(other.pose)


def test_a_base_that_drives_on_after_its_node_has_died_is_followed():
    other = Watched((0, 0, 0))
    other.drives(5)
    found = other.origin_of_a_new_node(relative(other.origin, other.pose))
    assert found == pytest.approx(other.origin)


@pytest.mark.parametrize(
    ("step", "seconds"),
    [((0.5, 0, 0), 0.5), ((0.1, 0, 0.35), 0.2)],
    ids=["at 2 Hz", "turning at 5 Hz"],
)
def test_a_base_whose_node_has_died_is_followed_off_its_start_in_long_steps(step, seconds):
    other = Watched((0, 0, 0))
    for _ in range(3):
        other.reads(seconds - 0.1, lambda _: None)
        other.pose += step
        other.reads(0.1)
    found = other.origin_of_a_new_node(relative(other.origin, other.pose))
    assert found == pytest.approx(other.origin)


@pytest.mark.parametrize("first", [(0, 0, 0), (26, 14, 1)], ids=str)
@pytest.mark.parametrize("moved", [(0.6, 0, 0), (0, 0, 0.6), (0.2, 0, 0), (0, 0, 0.45)], ids=str)
def test_a_quick_reset_near_the_start_is_not_taken_for_a_long_step(moved, first):
    other = Watched(first)
    other.pose += moved
    other.says("")
    other.reads(0.7, lambda _: None)
    other.reads(1, lambda _: np.array(first, dtype=float))
    assert other.origin_of_a_new_node(np.array(first, dtype=float)) is None


@pytest.mark.parametrize(("is_reset", "halt"), [(False, None), (True, "unplaced")])
def test_odometry_must_still_run_on_when_a_restarted_node_has_done_listening(is_reset, halt):
    robot = Robot(odometry="local")
    starts = robot.poses.copy()
    robot.poses[:, 0] += 5
    memory = tuple(starts[ME]), tuple(robot.poses[ME])
    for place in (2, 4):
        robot.pilot.lookout.hear(
            place, Word("", tuple(starts[place]), tuple(robot.poses[place]), memory)
        )
    origins = starts.copy()

    def told(place, pose):
        return relative(origins[place], pose)

    assert robot.run(1, told) == "origins"
    if is_reset:
        origins[ME] = robot.poses[ME]
    assert robot.run(3, told) == halt


@pytest.mark.parametrize(
    ("moved", "reset"),
    [
        ((0.3, 0, 0, 2), (0, 0, 0, 2)),
        ((0, 0, 1, 2), (0, 0, 0, 2)),
        ((1, 0, 3, 2), (0, 0, 3, 2)),
        ((1, 0, 3), (0, 0, 3)),
    ],
    ids=str,
)
def test_a_reset_is_noticed_although_the_height_or_the_heading_outlasts_it(moved, reset):
    moved, reset = np.array(moved, dtype=float), np.array(reset, dtype=float)
    start = np.array([30, 40, 2.0, 1])[: len(moved)]
    sure = Whereabouts(Drive(), 1.0)
    pose = sure.poses[0] = compose(start, moved)
    for now, reading in enumerate([moved, reset]):
        sure.follow(0, compose(start, reading), now, [start])
    assert sure.poses[0] == pytest.approx(pose)
    memories = [(tuple(start), tuple(pose))] * 2
    assert own_origin(start, reset, memories, 1, 2.0, reset) is None
    assert own_origin(start, moved, memories, 1, 2.0, moved) == pytest.approx(start)


@pytest.mark.parametrize("step", [(0, 0, 0, 0.3), (0, 0, 0.5, 0)], ids=["climbs", "turns"])
def test_a_drone_that_stays_over_its_start_is_followed_and_finds_its_place(step):
    start, rng = np.array([30, 40, 2.0, 1]), np.random.default_rng(0)
    sure = Whereabouts(Drive(), 1.0)
    for count in range(5):
        reading = count * np.array(step) + rng.normal(0, 0.01, 4)
        sure.follow(0, compose(start, reading), count / 2, [start])
    memories = [(tuple(start), tuple(sure.poses[0]))] * 2
    for first, latest in reading + rng.normal(0, 0.01, (20, 2, 4)):
        assert own_origin(start, first, memories, 1, 2.0, latest) == pytest.approx(start)


def test_a_reset_on_the_start_while_the_node_listens_leaves_it_on_its_start():
    robot = Robot(odometry="local")
    robot.goal = (30, 40)
    robot.run(1)
    assert robot.run(12, own(np.zeros_like)) is None
    assert robot.pilot.lookout.pose == pytest.approx(robot.poses[ME])


def test_a_reset_on_the_start_before_its_node_has_ever_run_is_not_remembered_as_a_drive():
    robot = Robot(odometry="local")
    robot.goal, start = (30, 40), robot.poses[4]
    robot.run(11)
    robot.run(60, lambda place, pose: pose * (place != 4))
    memories, zero = [robot.pilot.lookout.memories()[4]] * 2, np.zeros(3)
    assert own_origin(start, zero, memories, 1, 2.0, zero) == pytest.approx(start)


def test_a_restart_does_not_forget_a_small_turn_on_the_start():
    start, reading = np.array([30, 40, 2.0]), np.array([0, 0, 0.19])
    memories = [(tuple(start), tuple(start + reading))] * 2
    assert own_origin(start, reading, memories, 1, 2.0, reading) == pytest.approx(start)


def test_a_planner_may_drive_on_while_a_restarted_node_listens():
    start, first, latest = np.array([[30, 40, 2.0], [5, 0, 0], [7.5, 0, 0]])
    memories = [(tuple(start), tuple(compose(start, latest)))] * 2
    assert own_origin(start, first, memories, 1, 2.2, latest) == pytest.approx(start)
    assert own_origin(start, np.zeros(3), memories, 1, 2.2, latest) is None


def test_a_robot_that_is_no_neighbour_may_be_absent():
    assert Robot().run(1, lambda place, pose: pose if 2 <= place <= 4 else None) is None
    grid = load_scenario(deep(formation={"shape": "grid", "keep_links": False}))
    assert formation_neighbors(grid, 0) == [1, 4, 5]


def test_all_poses_must_be_in_the_world_frame_if_one_is_named():
    assert Robot(world_frame="map").run(1) is None
    assert Robot(world_frame="earth").run(1) == "frames"


def test_it_stops_for_a_stale_estimate_and_a_clock_that_jumps_back():
    robot = Robot()
    robot.run(1)
    pilot, now = robot.pilot, robot.now
    assert [pilot.twist(now + seconds, 0)[0] for seconds in (0.5, 1.5, -1)] == [1, 0, 0]
    pilot.lookout.see(ME, Reading((31, 40.75, 0), 0, "map", 0), now + 2, 0)
    assert not pilot.twist(now + 2, 0).any() and str(pilot.halt) == "stale estimate"


@pytest.mark.parametrize("fence", [{"size": [10, 10]}, {"radius": 5}])
def test_no_goal_outside_the_fence_is_followed(fence):
    robot = Robot(fence={"center": [30, 40]} | fence)
    assert robot.run(5) == "fence" and robot.poses[ME, 0] == 30
    robot.goal = (34, 40)
    assert robot.run(15) is None and not robot.twist.any()
    assert robot.poses[ME, 0] == pytest.approx(34, abs=0.05)


def test_with_local_odometry_a_reset_is_mended_from_the_last_trusted_pose():
    robot = Robot(odometry="local", start={4: [30, 40.75, 2.0]})
    origins = np.array([origin_at(pose, np.array([26.0, 14.0, -1.0])) for pose in robot.poses])
    robot.goal = (33, 40)

    def told(place, pose):
        return relative(origins[place], pose)

    assert robot.run(2, told) == "origins"
    assert robot.run(15, told) is None
    assert robot.poses[ME, :2] == pytest.approx([33, 40.75], abs=0.05)
    origins[ME], robot.goal = robot.poses[ME], (36, 40)
    assert robot.run(5, told) == "jump"
    robot.pilot.lookout.trust()
    assert robot.run(15, told) is None
    assert robot.poses[ME, :2] == pytest.approx([36, 40.75], abs=0.05)


def test_a_restarted_node_takes_back_its_origin_only_from_f_plus_one_neighbours():
    start, origin, reading = np.array([1.0, 2, 0]), (5.0, 5.0, 1.0), np.array([9.0, 0, 0])
    true = (origin, tuple(compose(np.array(origin), reading)))
    lie = ((50.0, 0.0, 0.0), (59.0, 0.0, 0.0))

    def taken(*memories, first=reading):
        found = own_origin(start, first, memories, 1, 2.0, first)
        return None if found is None else tuple(found)

    stayed = (-8.0, 2.0, 0.0), tuple(start)
    assert taken() == taken(stayed) == (-8, 2, 0)
    assert taken(stayed, first=np.zeros(3)) == tuple(start)
    # It left its start while no one saw it.
    assert taken(stayed, stayed, first=reading + np.array([1, 0, 0])) == stayed[0]
    assert taken(stayed, stayed, first=reading + np.array([5, 0, 0])) is None
    assert taken(lie, true, true) == origin
    assert taken(lie, true) is taken(lie) is taken(true, true, first=np.zeros(3)) is None
    # It had driven a metre, or only turned, when its odometry was reset.
    for moved in ([1.0, 0, 0], [0, 0, 1.0]):
        near = (tuple(start), tuple(start + moved))
        assert taken(near, near, first=np.zeros(3)) is None
        assert taken(near, near, first=np.array(moved)) == tuple(start)

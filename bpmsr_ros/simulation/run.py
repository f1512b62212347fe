"""Running a scenario from its first round to its last, without ROS."""

import logging
import math
from collections.abc import Callable, Iterable

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.controller import Controller
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, advance
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.results.outcome import Outcome, check_history
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.topology.snapshots import Positions
from bpmsr_ros.topology.sources import Measured, Source
from bpmsr_ros.topology.watch import Watch

_log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario,
    source: Source | None = None,
    *,
    signed: bool = False,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Outcome:
    """Run the scenario, on the graphs of ``source`` if that is given.

    With ``signed``, robots drop messages under another's name, as they do with keys.
    """
    rounds, size, dimension = scenario.rounds, len(scenario.names), scenario.settings.dimension
    check_history(scenario)
    fleet, poses, move = Fleet(scenario, signed), None, None
    if scenario.formation:
        poses, move = np.empty((rounds + 1, size, 3)), _mover(scenario)
        poses[:2] = scenario.formation.start
    if source is None:
        closed_loop = poses is not None and scenario.topology.live
        source = _from_poses(scenario, poses) if closed_loop else open_source(scenario)

    states = np.empty((rounds + 1, size, dimension))
    active = np.empty((rounds, size), dtype=bool)
    watch = Watch(scenario.names, scenario.roles)
    for round_ in progress(range(rounds)):
        states[round_] = fleet.states
        graph = source.graph(round_)
        for warning in watch.locality(round_, graph):
            _log.warning("%s", warning)
        # A robot has no estimate to drive to until its first round has ended.
        if move and poses is not None and round_ > 0:
            poses[round_ + 1] = move(
                poses[round_],
                np.where(
                    np.isnan(aims := fleet.aims()),
                    poses[round_, :, :2] - scenario.moving().offsets,
                    aims,
                ),
            )
        active[round_] = fleet.step(graph.with_loss(scenario.topology.loss, scenario.seed, round_))
    states[rounds] = fleet.states
    reference = states[:-1, 0].copy()
    states[:, scenario.is_adversary] = np.nan
    return Outcome(scenario, states, active, reference, poses)


def graphs_of(scenario: Scenario, signed: bool = False, outcome: Outcome | None = None) -> Source:
    """Return the scenario's graphs. Where robots move, that takes a simulation's ``outcome``."""
    if scenario.formation and scenario.topology.live:
        return _from_poses(scenario, (outcome or simulate(scenario, signed=signed)).poses)
    return open_source(scenario)


def _from_poses(scenario: Scenario, poses: Floats | None) -> Source:
    assert poses is not None
    return Measured(
        lambda round_: Positions(poses[round_] * [1, 1, 0], scenario.obstacles),
        scenario.topology.radius,
    )


def _mover(scenario: Scenario) -> Callable[[Floats, Floats], Floats]:
    """Return the function that drives every robot for one round, towards its estimate's place."""
    formation, obstacles = scenario.moving(), scenario.obstacles
    controller, everyone = Controller(formation.drive, obstacles), np.arange(len(scenario.names))
    steps = math.ceil(scenario.period / CONTROL_PERIOD - 1e-9)

    def move(poses: Floats, estimates: Floats) -> Floats:
        for _ in range(steps):
            twists = controller.twists(poses, everyone, estimates + formation.offsets)
            poses = advance(poses, twists, scenario.period / steps, formation.drive, obstacles)
        return poses

    return move

"""The controller that a scenario gives its robots: the same offline, on ROS and in Gazebo."""

from bpmsr_ros.motion.controller import Controller
from bpmsr_ros.motion.crowds import Crowd
from bpmsr_ros.motion.keeper import LinkKeeper, Rules
from bpmsr_ros.motion.kinematics import Drive
from bpmsr_ros.motion.links import Links, choose_links
from bpmsr_ros.motion.walls import Walls
from bpmsr_ros.scenario.model import Scenario

#: Robot radii: what counts as progress, and how far before the end of its sight a robot stops.
_STEP, _LOOKAHEAD = 0.25, 1.5


def kept_links(scenario: Scenario) -> Links | None:
    """Return the links that its robots keep. None if they keep none, or none depend on them."""
    formation, topology = scenario.moving(), scenario.topology
    if not (formation.keep_links and topology.follows_robots):
        return None
    liars = scenario.settings.max_adversaries
    # An algorithm that activates everyone gets BP-MSR's links, so that a comparison is fair.
    needs = scenario.settings.algorithm.threshold or 2 * liars + 1
    return choose_links(formation.offsets, topology.radius, len(scenario.leaders), needs, liars)


def controller_for(scenario: Scenario, drive: Drive | None = None) -> Controller:
    """Return a new controller, which is not told who the adversaries are."""
    formation, topology, obstacles = scenario.moving(), scenario.topology, scenario.obstacles
    drive = drive or formation.drive
    crowd = Crowd(len(scenario.names), drive.radius) if formation.keep_links else None
    links = kept_links(scenario)
    if links is None:
        return Controller(drive, obstacles, crowd)
    rules = Rules(
        radius=topology.radius,
        reach=topology.radius + topology.margin + 1e-9,
        liars=scenario.settings.max_adversaries,
        patience=formation.patience,
        step=_STEP * drive.radius,
    )
    keeper = LinkKeeper(formation.offsets, links, rules)
    walls = Walls(obstacles, formation.offsets, rules, _LOOKAHEAD * drive.radius)
    return Controller(drive, obstacles, crowd, keeper, walls)

"""A scenario as a Gazebo world and a ros_gz_bridge configuration. Nothing is downloaded."""

import os
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import InputError
from bpmsr_ros.motion.kinematics import CONTROL_PERIOD, Drive
from bpmsr_ros.motion.obstacles import Disc, Obstacle
from bpmsr_ros.scenario.formation import MAX_MOVING_ROBOTS, arrange
from bpmsr_ros.scenario.load import change, parse_changes
from bpmsr_ros.scenario.model import ROLE_COLORS, Scenario


@dataclass(frozen=True)
class Release:
    library: str
    namespace: str
    messages: str


RELEASES = {
    "harmonic": Release("gz-sim", "gz::sim::systems", "gz.msgs"),
    "fortress": Release("ignition-gazebo", "ignition::gazebo::systems", "ignition.msgs"),
}
#: Seconds. Gazebo publishes /clock on every step, and at its usual 1 ms that swamps Python nodes.
_STEP = 0.01
_WALL_HEIGHT = 1.0


def default_release() -> str:
    return "fortress" if os.environ.get("ROS_DISTRO") == "humble" else "harmonic"


def check_grounded(scenario: Scenario) -> None:
    if scenario.formation and scenario.formation.flies:
        raise InputError(
            f"{scenario.label}: formation.axes: the Gazebo world has only wheeled robots, which "
            "cannot move along z; `bpmsr run` and fleet.launch.py can fly this fleet"
        )


def world_sdf(scenario: Scenario, release: Release) -> str:
    check_grounded(scenario)
    if len(scenario.names) > MAX_MOVING_ROBOTS:
        raise InputError(f"{scenario.label}: the limit for a world is {MAX_MOVING_ROBOTS:,} robots")
    sdf = ET.Element("sdf", version="1.8")
    world = ET.SubElement(sdf, "world", name="bpmsr")
    physics = ET.SubElement(world, "physics", name="default", type="ignored")
    _add(physics, max_step_size=min(_STEP, scenario.period / 4), real_time_factor=1)
    for system in ("Physics", "UserCommands", "SceneBroadcaster"):
        _plugin(world, release, system)
    sun = ET.SubElement(world, "light", name="sun-light", type="directional")
    _add(sun, pose=(0, 0, 10, 0, 0, 0), diffuse=(0.9, 0.9, 0.9, 1), direction=(-0.4, 0.2, -0.9))
    # A hyphen keeps these names apart from any robot's.
    ground = {"plane": {"normal": (0, 0, 1), "size": (1000, 1000)}}
    _fixture(world, "ground-plane", (0, 0, 0), ground, (0.85, 0.85, 0.85))
    for number, obstacle in enumerate(scenario.obstacles):
        center = (*obstacle.center, _WALL_HEIGHT / 2)
        _fixture(world, f"obstacle-{number}", center, _shape(obstacle), (0.4, 0.4, 0.4))
    drive = scenario.formation.drive if scenario.formation else Drive()
    for name, pose in zip(scenario.names, _starts(scenario, drive).tolist(), strict=True):
        _robot(world, release, name, pose, drive, ROLE_COLORS[scenario.role(name)])
    ET.indent(sdf)
    return f'<?xml version="1.0"?>\n{ET.tostring(sdf, encoding="unicode")}\n'


def adaptations(scenario: Scenario) -> list[str]:
    """Return the changes with which a scenario suits the world's robots.

    They have two wheels and no planner, and publish their pose in the world as Odometry.
    """
    if (formation := scenario.formation) is None:
        return []
    wiring = formation.wiring
    needed = {
        "base=differential": formation.drive.holonomic,
        "odometry=world": formation.local_odometry,
        "pose_frame=null": wiring.frames,
        "pose_topic=null": wiring.frames,
        "world_frame=null": wiring.world_frame not in ("", "world"),
        "goal_topic=null": wiring.sends_goals,
    }
    return [f"formation.{word}" for word, is_needed in needed.items() if is_needed]


def bridge_yaml(scenario: Scenario, release: Release, prefix: str = "") -> str:
    """``prefix`` is the fleet's namespace."""
    formation = (
        scenario.formation and change(scenario, parse_changes(adaptations(scenario))).formation
    )
    twist = "TwistStamped" if formation and formation.stamped else "Twist"
    rows = [(f"{prefix}/clock", "/clock", "rosgraph_msgs/msg/Clock", "Clock", "GZ_TO_ROS")]
    for name in scenario.names:
        model, pose, command = f"/model/{name}", f"{prefix}/{name}/odom", f"{prefix}/{name}/cmd_vel"
        if formation:
            pose = formation.wiring.pose_topics(name, prefix)[0]
            command = formation.wiring.command_topic(name, prefix)
        rows += [
            (pose, f"{model}/odometry", "nav_msgs/msg/Odometry", "Odometry", "GZ_TO_ROS"),
            (command, f"{model}/cmd_vel", f"geometry_msgs/msg/{twist}", "Twist", "ROS_TO_GZ"),
        ]
    entries = [
        {
            "ros_topic_name": ros_topic,
            "gz_topic_name": gz_topic,
            "ros_type_name": ros_type,
            "gz_type_name": f"{release.messages}.{gz_type}",
            "direction": direction,
        }
        for ros_topic, gz_topic, ros_type, gz_type, direction in rows
    ]
    return yaml.safe_dump(entries, sort_keys=False)


def _starts(scenario: Scenario, drive: Drive) -> Floats:
    if scenario.formation:
        return scenario.formation.start
    # Robots that do not move stand in a grid, tight enough for live positions to link them.
    spacing = max(min(scenario.topology.radius / 3 or 1.5, 1.5), 3 * drive.radius)
    return np.pad(arrange("grid", len(scenario.names), spacing), ((0, 0), (0, 1)))


def _add(parent: ET.Element, /, **children: Any) -> ET.Element:
    """Append an element for each keyword: a dict nests, and a tuple is a list of numbers."""
    for tag, value in children.items():
        child = ET.SubElement(parent, tag)
        if isinstance(value, dict):
            _add(child, **value)
        else:
            parts = value if isinstance(value, tuple) else (value,)
            child.text = " ".join(p if isinstance(p, str) else f"{p:.10g}" for p in parts)
    return parent


def _plugin(parent: ET.Element, release: Release, system: str, **options: Any) -> None:
    words = "".join(f"-{letter.lower()}" if letter.isupper() else letter for letter in system)
    library, name = f"{release.library}{words}-system", f"{release.namespace}::{system}"
    _add(ET.SubElement(parent, "plugin", filename=library, name=name), **options)


def _shape(obstacle: Obstacle) -> dict[str, Any]:
    if isinstance(obstacle, Disc):
        return {"cylinder": {"radius": obstacle.radius, "length": _WALL_HEIGHT}}
    return {"box": {"size": (*obstacle.size, _WALL_HEIGHT)}}


def _solid(
    link: ET.Element, name: str, geometry: Any, color: tuple[float, ...], **placing: Any
) -> ET.Element:
    """Give a link a shape to see and to touch, and return the latter."""
    material = {"ambient": (*color, 1), "diffuse": (*color, 1)}
    visual = ET.SubElement(link, "visual", name=f"{name}_visual")
    _add(visual, **placing, geometry=geometry, material=material)
    collision = ET.SubElement(link, "collision", name=f"{name}_collision")
    return _add(collision, **placing, geometry=geometry)


def _fixture(
    world: ET.Element, name: str, at: tuple[float, ...], geometry: Any, color: tuple[float, ...]
) -> None:
    model = _add(ET.SubElement(world, "model", name=name), static="true", pose=(*at, 0, 0, 0))
    _solid(ET.SubElement(model, "link", name="link"), "body", geometry, color)


def _link(model: ET.Element, name: str, at: tuple[float, ...], mass: float, r: float) -> ET.Element:
    moments = dict.fromkeys(("ixx", "iyy", "izz"), 0.4 * mass * r * r)
    link = ET.SubElement(model, "link", name=name)
    return _add(link, pose=(*at, 0, 0, 0), inertial={"mass": mass, "inertia": moments})


def _robot(
    world: ET.Element,
    release: Release,
    name: str,
    pose: list[float],
    drive: Drive,
    color: tuple[float, ...],
) -> None:
    """A disc on two wheels and two frictionless casters, all within the robot's radius."""
    size, dark = drive.radius, (0.1, 0.1, 0.1)
    wheel, track = 0.3 * size, 1.4 * size
    # SDF reserves this one name. The topics below are spelled out, so nothing else changes.
    label = "robot-world" if name == "world" else name
    model = _add(ET.SubElement(world, "model", name=label), pose=(*pose[:2], 0, 0, 0, pose[2]))
    body = _link(model, "base_link", (0, 0, wheel), 4.0, size)
    disc = {"cylinder": {"radius": size, "length": 0.5 * size}}
    _solid(body, "body", disc, color, pose=(0, 0, 0.2 * size, 0, 0, 0))
    for end, sign in (("front", 1), ("rear", -1)):
        # A hair above the ground, so that the weight is on the wheels.
        at = (sign * 0.8 * size, 0, -0.49 * wheel, 0, 0, 0)
        caster = _solid(body, end, {"sphere": {"radius": wheel / 2}}, dark, pose=at)
        _add(caster, surface={"friction": {"ode": {"mu": 0, "mu2": 0}}})
    for side, sign in (("left", 1), ("right", -1)):
        link = _link(model, f"{side}_wheel", (0, sign * track / 2, wheel), 0.5, wheel)
        _solid(link, "wheel", {"sphere": {"radius": wheel}}, dark)
        joint = ET.SubElement(model, "joint", name=f"{side}_joint", type="revolute")
        _add(joint, parent="base_link", child=f"{side}_wheel", axis={"xyz": (0, 1, 0)})
    # DiffDrive's own odometry starts at zero, and by default takes the topic of the world pose.
    _plugin(
        model,
        release,
        "DiffDrive",
        left_joint="left_joint",
        right_joint="right_joint",
        wheel_separation=track,
        wheel_radius=wheel,
        topic=f"/model/{name}/cmd_vel",
        odom_topic=f"/model/{name}/wheel_odometry",
        tf_topic=f"/model/{name}/wheel_tf",
        odom_publish_frequency=1,
    )
    _plugin(
        model,
        release,
        "OdometryPublisher",
        odom_frame="world",
        robot_base_frame=f"{name}/base_link",
        odom_topic=f"/model/{name}/odometry",
        odom_publish_frequency=1 / CONTROL_PERIOD,
    )

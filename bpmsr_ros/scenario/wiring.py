"""The topics that join a formation to its robots: where poses come from, and commands go."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import listing

WIRING_KEYS = ("pose_topic", "pose_frame", "world_frame", "cmd_vel_topic", "goal_topic")
_TOPIC = re.compile(r"(?!.*__)/?[A-Za-z_][A-Za-z0-9_]*(/[A-Za-z_][A-Za-z0-9_]*)*")
_FRAME = re.compile(r"[^\s{}]+")
_MAX_LENGTH = 200


@dataclass(frozen=True)
class Wiring:
    """Each mapping is by robot. A relative topic lies under the fleet's namespace."""

    poses: Mapping[str, str]
    frames: Mapping[str, str]  # for the robots whose pose topic carries tf
    world_frame: str  # that all poses must be in, if it is given
    commands: Mapping[str, str]
    sends_goals: bool  # the commands are goals for a planner, and not velocities

    def pose_topics(self, robot: str, prefix: str) -> tuple[str, ...]:
        """Return the robot's pose topic, and after a tf topic that of the static transforms."""
        topic = _under(prefix, self.poses[robot])
        return (topic, f"{topic}_static") if robot in self.frames else (topic,)

    def command_topic(self, robot: str, prefix: str) -> str:
        return _under(prefix, self.commands[robot])

    def topics(self, prefix: str) -> list[str]:
        """Return every topic of every robot, once."""
        poses = [topic for robot in self.poses for topic in self.pose_topics(robot, prefix)]
        commands = [self.command_topic(robot, prefix) for robot in self.commands]
        return list(dict.fromkeys(poses + commands))


def _under(prefix: str, topic: str) -> str:
    return topic if topic.startswith("/") else f"{prefix}/{topic}"


def read_wiring(section: Field, places: Mapping[str, int]) -> Wiring:
    frames = _by_robot(section["pose_frame"], places, "frame", _FRAME)
    poses = {name: "/tf" if name in frames else f"{name}/odom" for name in places}
    poses |= _by_robot(section["pose_topic"], places, "topic", _TOPIC)
    sources = {name: (_under("", poses[name]), frames.get(name, "").strip("/")) for name in places}
    _check_apart(section["pose_frame"] or section["pose_topic"], sources, "pose")
    if {topic for topic, frame in sources.values() if frame} & {
        topic for topic, frame in sources.values() if not frame
    }:
        raise section["pose_topic"].error("a tf topic needs a pose_frame for each robot on it")

    goals = section["goal_topic"]
    given = section[section.one_of("goal_topic", "cmd_vel_topic")] if goals else None
    given = given or section["cmd_vel_topic"]
    commands = {} if goals else {name: f"{name}/cmd_vel" for name in places}
    commands |= _by_robot(given, places, "topic", _TOPIC)
    if missing := [name for name in places if name not in commands]:
        raise goals.error(f"no topic for {listing(missing)}")
    outlets = {name: (_under("", topic), "") for name, topic in commands.items()}
    _check_apart(given, outlets, "commands")
    if both := {topic for topic, _ in outlets.values()} & {topic for topic, _ in sources.values()}:
        raise (given or section["pose_topic"]).error(f"{min(both)} is for poses and for commands")
    world = section["world_frame"]
    world_frame = _checked(world, world.text("a frame"), "frame", _FRAME) if world else ""
    return Wiring(poses, frames, world_frame.strip("/"), commands, bool(goals))


def _by_robot(
    given: Field, places: Mapping[str, int], what: str, form: re.Pattern[str]
) -> dict[str, str]:
    """Read one pattern for all robots, or a mapping from some of them to a pattern each."""
    if not given:
        return {}
    fields = given.by_robot(places) if isinstance(given.value, dict) else None
    found = {}
    for name, field in (dict.fromkeys(places, given) if fields is None else fields).items():
        pattern = field.text(f'a {what} in quotes, in which "{{robot}}" stands for the name')
        found[name] = _checked(field, pattern.replace("{robot}", name), what, form)
    return found


def _checked(field: Field, name: str, what: str, form: re.Pattern[str]) -> str:
    if len(name) > _MAX_LENGTH or not form.fullmatch(name):
        raise field.error(f"'{name[:_MAX_LENGTH]}' is not a valid name for a {what}")
    return name


def _check_apart(given: Field, ends: Mapping[str, tuple[str, str]], what: str) -> None:
    first: dict[tuple[str, str], str] = {}
    for name, end in ends.items():
        if first.setdefault(end, name) != name:
            where = " as ".join(filter(None, end))
            raise given.error(
                f"{first[end]} and {name} would share their {what} on {where}; "
                "put {robot} in the pattern, or give a mapping by robot"
            )

"""The keys of ``topology`` that say where measurements are, and whose.

A ``fleet`` of None admits any robot, for a log that is read before it has a scenario.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import robot_name, suggestion
from bpmsr_ros.scenario.patterns import holes_in
from bpmsr_ros.scenario.table_fields import FIELDS, ROBOT_FIELDS, UNITS, frame_rate
from bpmsr_ros.scenario.topics import TopicMap
from bpmsr_ros.topology.samples import Kind

#: Crazyswarm2's topic, whose messages name their robots.
_NAMED_POSES = "poses"
Fleet = Collection[str] | None


@dataclass(frozen=True)
class Logs:
    """All that decides which samples a recording gives."""

    kind: Kind
    #: Files, folders, patterns or bags as written, each with the robots that it is mapped to.
    paths: Mapping[str, tuple[str, ...]]
    names: Mapping[str, str]  # the robot for a name in the logs
    topics: TopicMap | None
    columns: Mapping[str, str | int]
    units: Mapping[str, str]


def read_logs(section: Field, kind: Kind, fleet: Fleet) -> Logs:
    source, what = section[kind], "a file, a folder, a bag or 'live'"
    paths: dict[str, tuple[str, ...]] = {}
    if isinstance(source.value, dict) and source.value:
        for path, who in source.items():
            is_pair = isinstance(who.value, list) and kind != "positions"
            ends = who.elements("a robot or a pair", (1, 2)) if is_pair else [who]
            paths[Field(who.document, str(path), who.path, who.line).text(what)] = tuple(
                end.name(fleet) for end in ends
            )
    else:
        several = isinstance(source.value, list)
        files = source.elements("a list of files", range(1, 10**6)) if several else [source]
        paths = {file.text(what): () for file in files}
    topics = read_topics(section["topics"], kind, fleet, is_live=False)
    names = read_names(section["names"], fleet)
    return Logs(kind, paths, names, topics, _columns(section, kind), _units(section, kind))


def read_names(names: Field, fleet: Fleet) -> dict[str, str]:
    found: dict[str, str] = {}
    for written, robot in names.items() if names else ():
        name = robot_name(str(written).strip())
        if name in found:
            raise robot.error(f"{name} is given twice")
        found[name] = robot.name(fleet)
    return found


def read_topics(topics: Field, kind: Kind, fleet: Fleet, is_live: bool) -> TopicMap | None:
    if not topics:
        return None
    if isinstance(topics.value, dict):
        mapping = {}
        for topic, who in topics.items():
            ends = [who] if kind == "positions" else who.elements("a pair of robots", (2,))
            mapping["/" + str(topic).lstrip("/")] = tuple(end.name(fleet) for end in ends)
        return TopicMap(mapping=mapping)
    pattern = topics.text("a topic pattern, or a mapping from topics to robots")
    wanted = set(ROBOT_FIELDS[kind])
    # What a pattern leaves open, the path of a bag or the names in a message may give.
    may_lack = not is_live or (kind == "positions" and pattern.split("/")[-1] == _NAMED_POSES)
    others = re.sub("|".join(rf"\{{{hole}\}}" for hole in wanted), "", pattern)
    if "{" in others or "}" in others or not (may_lack or set(holes_in(pattern)) == wanted):
        holes = " and ".join(f"{{{word}}}" for word in ROBOT_FIELDS[kind])
        raise topics.error(f"a pattern for {kind} must hold {holes}, and no other braces")
    return TopicMap(pattern)


def _columns(section: Field, kind: Kind) -> dict[str, str | int]:
    columns: dict[str, str | int] = {}
    for key, column in section["columns"].keys(*FIELDS[kind]).items() if section["columns"] else ():
        by_number = isinstance(column.value, int)
        columns[key] = column.integer(None, 1, 10_000) if by_number else column.text("a header")
    return columns


def _units(section: Field, kind: Kind) -> dict[str, str]:
    units, measured = {}, [key for key in FIELDS[kind] if UNITS[key] or key == "state"]
    for key, unit in section["units"].items() if section["units"] else ():
        if key not in measured:
            raise unit.error(f"takes no unit; {suggestion(str(key), measured)}")
        if key == "state":
            units[key] = _state_words(unit)
        elif frame_rate(key, str(unit.value)):
            units[key] = unit.text()
        else:
            units[key] = unit.choice(UNITS[key])
    return units


def _state_words(unit: Field) -> str:
    what = "the word for up, a slash, and another word for down"
    words = [word.strip() for word in unit.text(what).casefold().split("/")]
    if len(words) < 2 or not all(words) or words[0] in words[1:]:
        raise unit.expected(what)
    return unit.text()

"""The scenario's ``topology``. Files that it names are opened later, and only where needed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bpmsr_ros.motion.kinematics import Drive
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.names import suggestion
from bpmsr_ros.scenario.table_fields import FIELDS, UNITS
from bpmsr_ros.scenario.topics import TopicMap
from bpmsr_ros.topology.graph import Graph

_SOURCES = ("graphs", "positions", "ranges", "contacts", "heard")
_OPTIONS = {
    "graphs": (),
    "heard": (),
    "contacts": ("max_age", "columns", "units"),
    "positions": ("radius", "max_age", "margin", "columns", "units", "topics"),
    "ranges": ("radius", "max_age", "margin", "columns", "units", "topics"),
}
_KEYS = (*_SOURCES, "loss", *_OPTIONS["ranges"])
_FARTHEST = 1e9  # metres


@dataclass(frozen=True)
class RandomField:
    """Robots in random motion in a square."""

    side: float  # metres
    speed: float  # metres a second
    leaders_together: bool


@dataclass(frozen=True, eq=False)
class Topology:
    kind: str  # one of _SOURCES
    loss: float = 0.0
    graphs: tuple[Graph, ...] = ()
    files: tuple[str, ...] = ()  # as written: files, folders, patterns or a bag
    live: bool = False
    random: RandomField | None = None
    radius: float = 0.0
    margin: float = 0.0  # metres beyond the radius at which robots subscribe to each other
    max_age: float = 1.0
    topics: TopicMap | None = None
    wired: bool = False  # its positions are the formation's poses, and it has no ``topics``
    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def follows_robots(self) -> bool:
        """Whether its links are known to hold while the robots stay within ``radius``."""
        return self.live or (self.kind == "heard" and self.radius > 0)


def read_topology(section: Field, places: Mapping[str, int], drive: Drive | None) -> Topology:
    """With a ``drive`` the robots move, and their live positions are the default source."""
    section.keys(*_KEYS)
    implied = drive is not None and not any(section[key] for key in _SOURCES)
    kind = "positions" if implied else section.one_of(*_SOURCES)
    # Robots that hear whom they can must be told their radios' range, to keep within it.
    options = ("radius",) if kind == "heard" and drive else _OPTIONS[kind]
    for key in _OPTIONS["ranges"]:
        if section[key] and key not in options:
            raise section[key].error(f"has no meaning with '{kind}'")
    source = section[kind]
    topology = Topology(
        kind, section["loss"].number(0.0, 0, 1), max_age=section["max_age"].number(1.0, 0, 1e9)
    )
    if kind == "heard":
        if not source.flag(True):
            raise source.expected("true")
        if section["radius"]:
            radius = section["radius"].number(None, 1e-9, _FARTHEST)
            return replace(topology, radius=radius, margin=radius / 4)
        return topology
    if kind == "graphs":
        graphs = source.elements("a list of graphs", range(1, 2**31))
        return replace(topology, graphs=tuple(_graph(graph, places) for graph in graphs))

    if kind != "contacts":
        radius = section["radius"].number(None, 1e-9, _FARTHEST)
        # Discovery takes about a second, in which two robots close in at twice the top speed.
        closing = 2 * drive.max_speed if drive else 0
        margin = section["margin"].number(max(radius / 4, closing), 0, _FARTHEST)
        topics = _topics(section["topics"], kind, places)
        topology = replace(topology, radius=radius, margin=margin, topics=topics)
        if implied or source.value == "live":
            if topics is None and kind == "ranges":
                raise section["topics"].expected("a pattern such as /uwb/{a}/{b}/range")
            if topics is None and drive:
                return replace(topology, live=True, wired=True)
            return replace(topology, live=True, topics=topics or TopicMap("/{robot}/odom"))
        if kind == "positions" and isinstance(source.value, dict):
            motion = source.keys("random")["random"]
            return replace(topology, random=_random(motion, len(places), radius))
    several = isinstance(source.value, list)
    files = source.elements("a list of files", range(1, 10**6)) if several else [source]
    columns, units = _table_options(section, kind)
    paths = tuple(file.text("a file, a folder, a bag or 'live'") for file in files)
    return replace(topology, files=paths, columns=columns, units=units)


def _graph(graph: Field, places: Mapping[str, int]) -> Graph:
    links: dict[tuple[int, int], None] = {}
    for link in graph.elements("a list of [sender, receiver] links"):
        sender, receiver = (e.name(places) for e in link.elements("[sender, receiver]", (2,)))
        if sender == receiver:
            raise link.error(f"{sender} cannot be linked to itself")
        if (places[sender], places[receiver]) in links:
            raise link.error(f"the link from {sender} to {receiver} is given twice")
        links[places[sender], places[receiver]] = None
    table = np.array(list(links), dtype=np.int64).reshape(-1, 2)
    return Graph.from_links(len(places), table[:, 0], table[:, 1])


def _random(motion: Field, robots: int, radius: float) -> RandomField:
    motion.keys("neighbors", "side", "speed", "leaders")
    if motion.one_of("neighbors", "side") == "side":
        side = motion["side"].number(None, 1e-9, _FARTHEST)
    else:
        side = radius * math.sqrt(math.pi * robots / motion["neighbors"].number(None, 0.01, 1e6))
    together = motion["leaders"].choice(("together", "scattered"), "together") == "together"
    return RandomField(side, motion["speed"].number(0.0, 0, 1e6), together)


def _topics(topics: Field, kind: str, places: Mapping[str, int]) -> TopicMap | None:
    if not topics:
        return None
    wanted = ["robot"] if kind == "positions" else ["a", "b"]
    if not isinstance(topics.value, dict):
        pattern = topics.text("a topic pattern, or a mapping from topics to robots")
        if sorted(re.findall(r"\{([^{}]*)\}", pattern)) != wanted:
            holes = " and ".join(f"{{{word}}}" for word in wanted)
            raise topics.error(f"a pattern for {kind} must hold {holes}, once, and no other braces")
        return TopicMap(pattern)
    mapping = {}
    for topic, who in topics.items():
        ends = [who] if kind == "positions" else who.elements("a pair of robots", (2,))
        mapping["/" + str(topic).lstrip("/")] = tuple(end.name(places) for end in ends)
    return TopicMap(mapping=mapping)


def _table_options(section: Field, kind: str) -> tuple[dict[str, str | int], dict[str, str]]:
    columns: dict[str, str | int] = {}
    units: dict[str, str] = {}
    if not (section["columns"] or section["units"]):
        return columns, units
    known = FIELDS[kind]  # type: ignore[index]
    measured = [key for key in known if UNITS[key]]
    for key, column in section["columns"].keys(*known).items() if section["columns"] else ():
        by_number = isinstance(column.value, int)
        columns[key] = column.integer(None, 1, 10_000) if by_number else column.text("a header")
    for key, unit in section["units"].items() if section["units"] else ():
        if key not in measured:
            raise unit.error(f"takes no unit; {suggestion(str(key), measured)}")
        units[key] = unit.choice(UNITS[key])
    return columns, units

"""Which ``topics`` would read a bag that nobody has described."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from pathlib import Path

from bpmsr_ros.analysis.evidence.recorded import fleet_prefix
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.reader import Bag, open_bag
from bpmsr_ros.recordings.bags.traces import topics_of, types_in
from bpmsr_ros.recordings.bags.transforms import TransformTree
from bpmsr_ros.recordings.frames import is_local
from bpmsr_ros.scenario.names import listing, robot_name
from bpmsr_ros.scenario.table_fields import ROBOT_FIELDS
from bpmsr_ros.topology.readings import FIX_TYPE, NAMED_TYPES, named_positions, position_of
from bpmsr_ros.topology.samples import Kind

_WORD = r"(?i)(?<![a-z])(?:{})(?![a-z])".format
#: Topics of poses where no robot is.
_WISHES = re.compile(
    _WORD(
        "goals?|setpoint|target|cmd|command|initialpose|clicked|home|origin|desired|ref|reference"
    )
)
#: Parts of a topic that say what it holds, and not whose it is.
_QUANTITIES = re.compile(
    _WORD("pose|odom|odometry|position|gps|gnss|fix|point|range|distance|raw|filtered|global")
)
_BASES = ("base_link", "base_footprint")


@dataclass(frozen=True)
class Offer:
    kind: Kind
    topics: str | Mapping[str, str]  # a pattern, or tf frames with their robots
    robots: int
    is_odometry: bool = False  # which may start at zero on every robot


def offers_in(bags: Sequence[Path]) -> list[Offer]:
    """Return the ways to read the bags as one recording, the likeliest first."""
    robots: dict[tuple[Kind, str, str], set[str]] = defaultdict(set)
    covered: dict[tuple[Kind, str, str], set[str]] = defaultdict(set)
    frames: set[str] = set()
    for path in bags:
        with open_bag(path) as bag:
            for kind, pattern, topic, who in _patterns(bag):
                key = kind, pattern, bag.topics[topic].type
                robots[key].update(who)
                covered[key].add(topic)
            if all(len(who) < 2 for who in robots.values()):
                frames.update(_bodies(TransformTree(bag)))
            holds = types_in(bag)
            unread = topics_of(bag, "positions") + topics_of(bag, "ranges")
            hint = _fleet_hint(bag)
    offers, seen = [], set[str]()
    for key in sorted(robots, key=lambda key: (-len(robots[key]), "{" in key[1], len(key[1]))):
        if not covered[key] <= seen:
            seen |= covered[key]
            is_odometry = key[2].endswith("Odometry") or is_local(key[1])
            offers.append(Offer(key[0], key[1], len(robots[key]), is_odometry))
    if frames:
        mapping = {frame: robot_name(frame.rpartition("/")[0] or frame) for frame in sorted(frames)}
        offers.append(Offer("positions", mapping, len(frames), True))
    if unread and not offers:
        raise InputError(
            f"{bags[-1]}: no topic's name shows a robot's position or a pair's range; if "
            f"{listing(unread)} hold any, say whose with --topics, or `--set topics.TOPIC=[A,B]`"
            f"{hint}"
        )
    if not offers:
        raise InputError(f"{bags[-1]}: holds no positions or ranges of robots; {holds}{hint}")
    return sorted(offers, key=lambda offer: (-offer.robots, offer.is_odometry))


def _fleet_hint(bag: Bag) -> str:
    if fleet_prefix(bag) is None:
        return ""
    return f". It is a fleet's own bag: `bpmsr analyze {shlex.quote(str(bag.path))}` reads that"


def _patterns(bag: Bag) -> Iterator[tuple[Kind, str, str, Sequence[str]]]:
    """Yield each pattern that a topic fits, with the topic and the robots that it then has."""
    own = str(bag.path)
    for topic in topics_of(bag, "positions"):
        if bag.topics[topic].type in NAMED_TYPES:
            for _, _, message in islice(bag.messages([topic]), 1000):
                yield "positions", topic, topic, [name for name, _ in named_positions(message)]
        elif not (_WISHES.search(topic) or _never_has_a_fix(bag, topic)):
            yield "positions", topic, topic, [own]
            yield from (("positions", p, topic, who) for p, who in _with_holes(topic, "positions"))
    for topic in topics_of(bag, "ranges"):
        yield from (("ranges", p, topic, who) for p, who in _with_holes(topic, "ranges"))


def _never_has_a_fix(bag: Bag, topic: str) -> bool:
    """As a receiver indoors."""
    positions = (position_of(message) for _, _, message in bag.messages([topic]))
    return bag.topics[topic].type == FIX_TYPE and not any(positions)


def _with_holes(topic: str, kind: Kind) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Take whole parts of the topic for names, and then the numbers in it."""
    holes = ROBOT_FIELDS[kind]
    for name in (r"(?<=/)[A-Za-z0-9_]+(?![^/])", r"\d+"):
        parts = re.split(f"({name})", "/" + topic.lstrip("/"))
        names = [part for part in parts[1:32:2] if not _QUANTITIES.search(part)]
        for who in combinations(dict.fromkeys(names), len(holes)):
            # A sonar has a Range too, but /scout/front is no pair: a pair's names are alike.
            if len({re.sub(r"\d+", "0", each) for each in who}) == 1:
                spelled = {each: f"{{{hole}}}" for each, hole in zip(who, holes, strict=True)}
                yield "".join(spelled.get(part, part) for part in parts), who


def _bodies(tree: TransformTree) -> list[str]:
    """Return the robots' bases, or where none is named so, the frames that move."""
    for base in _BASES:
        if found := [frame for frame in tree.frames if frame.rpartition("/")[2] == base]:
            return found
    return sorted(tree.moving)

"""Positions or ranges from anyone's bag, as the samples that a topology is built from."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from operator import itemgetter
from pathlib import Path
from typing import Literal

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.motion.readings import POSE_TYPES
from bpmsr_ros.recordings.bags.reader import Bag, open_bag
from bpmsr_ros.recordings.bags.transforms import TransformTree
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.scenario.topics import TopicMap
from bpmsr_ros.topology.readings import RANGE_TYPES, position_of, range_of
from bpmsr_ros.topology.samples import Samples

BagKind = Literal["positions", "ranges"]
_Robots = tuple[str, ...]
_Row = tuple[int, _Robots, tuple[float, ...]]  # receive time in nanoseconds, who, values

_log = logging.getLogger(__name__)


def usable_topics(bag: Bag) -> dict[str, list[str]]:
    """Return the non-empty topics for "positions", tf frames included, and for "ranges"."""
    return {
        "positions": _topics(bag, "positions") + TransformTree(bag).frames,
        "ranges": _topics(bag, "ranges"),
    }


def read_bag_trace(path: Path | str, kind: BagKind, topics: TopicMap | None) -> Samples:
    """Read by receive time: the recorder has one clock, while header stamps come from many."""
    with open_bag(path) as bag:
        if topics is None:
            raise InputError(f"{path}: 'topics' must say where the {kind} are; {_offer(bag, kind)}")
        sources = _match(bag, _topics(bag, kind), topics, kind)
        tree = None
        if kind == "positions" and (not sources or sources.keys() < topics.mapping.keys()):
            tree = TransformTree(bag)
        frames = _match(bag, tree.frames, topics, kind) if tree else {}
        if not sources and not frames:
            raise InputError(f"{path}: no {kind} match '{topics}'; {_offer(bag, kind)}")
        rows = list(_positions(bag, sources) if kind == "positions" else _ranges(bag, sources))
        if tree and frames:
            rows += [(time, frames[frame], point) for time, frame, point in tree.track(frames)]
        for notice in bag.notices:
            _log.warning("%s: %s", path, notice)
    found = {"/" + name.lstrip("/") for name in (*sources, *frames)}
    if absent := [name for name in topics.mapping if name not in found]:
        _log.warning("%s: holds no %s on %s", path, kind, listing(absent))
    if not rows:
        raise InputError(f"{path}: none of the {kind} on '{topics}' is a valid measurement")
    return _samples(kind, rows)


def _topics(bag: Bag, kind: BagKind) -> list[str]:
    types = POSE_TYPES if kind == "positions" else RANGE_TYPES
    return [name for name, topic in bag.topics.items() if topic.count and topic.type in types]


def _offer(bag: Bag, kind: BagKind) -> str:
    usable = usable_topics(bag)
    if usable[kind]:
        return f"the bag has {kind} on {listing(usable[kind], 30)}"
    other = "ranges" if kind == "positions" else "positions"
    instead = f", but {other} on {listing(usable[other], 30)}" if usable[other] else ""
    return f"the bag has no {kind}{instead}"


def _match(bag: Bag, names: Iterable[str], topics: TopicMap, kind: BagKind) -> dict[str, _Robots]:
    matches = {name: robots for name in names if (robots := topics.match(name)) is not None}
    width, need = (
        (1, "one robot, as {robot}") if kind == "positions" else (2, "two, as {a} and {b}")
    )
    for name, robots in matches.items():
        if len(robots) != width:
            raise InputError(
                f"{bag.path}: 'topics' names {len(robots)} robot(s) for {name}; {kind} need {need}"
            )
    return matches


def _positions(bag: Bag, sources: Mapping[str, _Robots]) -> Iterator[_Row]:
    frames: dict[str, str] = {}
    for topic, time, message in bag.messages(sources):
        if (position := position_of(message)) is not None:
            frames[topic] = message.header.frame_id
            yield time, sources[topic], position
    origins = sorted({frame.strip("/") for frame in frames.values()})
    # Wheel odometry starts at zero on every robot, which would make the graph look complete.
    if len(origins) > 1 or (origins == ["odom"] and len(frames) > 1):
        _log.warning(
            "%s: positions are relative to %s; distances are right only if all robots share "
            "that origin",
            bag.path,
            listing(map(repr, origins)),
        )


def _ranges(bag: Bag, sources: Mapping[str, _Robots]) -> Iterator[_Row]:
    for topic, time, message in bag.messages(sources):
        pair = sources[topic]
        if pair[0] != pair[1] and (distance := range_of(message)) is not None:
            yield time, pair, (distance,)


def _samples(kind: BagKind, rows: list[_Row]) -> Samples:
    rows.sort(key=itemgetter(0))
    index: dict[str, int] = {}
    who = [[index.setdefault(name, len(index)) for name in robots] for _, robots, _ in rows]
    # Subtract as integers: a float cannot hold nanoseconds since 1970.
    times = [(time - rows[0][0]) / 1e9 for time, _, _ in rows]
    values = [row[2] for row in rows]
    return Samples(kind, tuple(index), np.array(times), np.array(who), np.array(values))

"""What the readers make of a log that has no scenario yet, and a scenario that runs on it."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpmsr_ros.analysis.topic_patterns import Offer, offers_in
from bpmsr_ros.arrays import Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.assumed_units import check_units
from bpmsr_ros.recordings.bags.detect import is_bag
from bpmsr_ros.recordings.frames import doubts_on_frame
from bpmsr_ros.recordings.logs import find_logs, samples_in
from bpmsr_ros.recordings.tables.columns import MissingColumnError
from bpmsr_ros.scenario.document import Document
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.logs import Logs, read_logs
from bpmsr_ros.scenario.names import assign_names, is_valid_name, listing
from bpmsr_ros.scenario.patterns import holes_in
from bpmsr_ros.scenario.table_fields import FIELDS
from bpmsr_ros.topology.samples import Kind, Samples
from bpmsr_ros.topology.sources import Recording

OPTIONS = ("columns", "units", "names", "topics")
_PERIOD, _MAX_AGE = 0.2, 1.0  # a scenario's defaults, in seconds
_MOST_ROUNDS = 2000
#: A pause of this many usual steps is a gap.
_GAP = 3


class Presence(NamedTuple):
    """When a robot was measured. Times are in seconds, and None where one sample cannot tell."""

    robot: str
    samples: int
    first: float
    last: float
    rate: float | None  # hertz; of ranges, for each of its pairs
    gaps: int
    longest_gap: float | None


@dataclass(frozen=True)
class Inspection:
    samples: Samples
    files: Sequence[Path]
    topology: Mapping[str, Any]  # the keys that read it
    alternatives: Sequence[Offer] = ()

    @cached_property
    def duration(self) -> float:
        ends = self.samples.values[:, 0] if self.samples.kind == "contacts" else np.empty(0)
        return float(ends[np.isfinite(ends)].max(initial=self.samples.times[-1]))

    @cached_property
    def step(self) -> float | None:
        """The usual time from one sample of a robot or pair to its next."""
        steps = self.samples.steps()[1]
        return float(np.median(steps)) if len(steps) else None

    @property
    def extent(self) -> dict[str, list[float]]:
        """The least and the greatest value of each length, in metres."""
        fields = {"positions": "xyz", "ranges": ["range"], "contacts": ""}[self.samples.kind]
        columns = zip(fields, self.samples.values.T, strict=False)
        return {field: [float(values.min()), float(values.max())] for field, values in columns}

    @cached_property
    def presence(self) -> list[Presence]:
        samples, (rows, steps) = self.samples, self.samples.steps()
        times = _by_robot(samples, np.arange(len(samples.times)), samples.times)
        found = []
        for name, own, pauses in zip(
            samples.names, times, _by_robot(samples, rows, steps), strict=True
        ):
            usual = float(np.median(pauses)) if len(pauses) else math.inf
            gaps = pauses[pauses > _GAP * usual]
            rate, longest = 1 / usual or None, float(gaps.max()) if len(gaps) else None
            found.append(
                Presence(name, len(own), float(own[0]), float(own[-1]), rate, len(gaps), longest)
            )
        return sorted(found, key=lambda each: (len(each.robot), each.robot))

    @cached_property
    def scenario(self) -> dict[str, Any]:
        """One leader and no adversary, with a period, an age and a radius that suit the log."""
        names = _valid_names([each.robot for each in self.presence])
        robots = list(names.values())
        if len(robots) == 1:
            robots.append(f"{robots[0]}_peer"[-64:].lstrip("_0123456789"))
        period = min(max(_PERIOD, _rounded_up(self.duration / _MOST_ROUNDS)), 3600)
        topology = dict(self.topology)
        if renamed := {old: new for old, new in names.items() if old != new}:
            topology["names"] = (topology.get("names") or {}) | renamed
        max_age = _MAX_AGE
        if self.samples.kind != "contacts":
            max_age = max(max_age, _rounded_up(2 * (self.step or 0)))
            topology["radius"] = self._usual_distance(max_age)
        return {
            "max_adversaries": 0,
            "leaders": robots[:1],
            "followers": robots[1:],
            "initial": {"uniform": [-10, 10]},
            "reference": {"steps": {0: 5}},
            "period": period,
            "rounds": min(int(self.duration / period + 1e-6) + 1, 100 * _MOST_ROUNDS),
            "topology": topology | {"max_age": max_age},
        }

    def summary(self) -> dict[str, Any]:
        account = self.samples.account
        return {
            "kind": self.samples.kind,
            "formats": list(account.formats),
            "files": list(map(str, self.files)),
            "robots": [each.robot for each in self.presence],
            "samples": len(self.samples.times),
            "fields": [each._asdict() for each in account.taken],
            "unused_columns": list(account.unused),
            "origin": account.origin and account.origin._asdict(),
            "duration": self.duration,
            "rate": self.step and 1 / self.step,
            "extent": self.extent,
            "gaps": sum(each.gaps for each in self.presence),
            "by_robot": [each._asdict() for each in self.presence],
            "alternatives": [{"kind": o.kind, "topics": o.topics} for o in self.alternatives],
            "scenario": self.scenario,
        }

    def _usual_distance(self, max_age: float) -> float:
        """Return the median distance between two robots, at which half of all pairs are linked."""
        places = {name: place for place, name in enumerate(self.samples.names)}
        moments = 32
        recording = Recording(self.samples, places, self.samples.times[-1] / moments, max_age)
        some = range(0, len(places), math.ceil(len(places) / 32))
        snapshots = map(recording, range(moments + 1))
        distances = np.concatenate([each.distances_from(at) for each in snapshots for at in some])
        distances = distances[distances > 0]
        return min(_rounded_up(float(np.median(distances))), 1e9) if len(distances) else 1.0


def inspect(paths: Sequence[str], kind: Kind | None, options: Mapping[str, Any]) -> Inspection:
    """Read absolute ``paths``. ``options`` are keys of ``topology``, and ``kind`` its source."""
    fields = {
        key
        for option in ("columns", "units")
        if isinstance(given := options.get(option), dict)
        for key in given
    }
    kinds = [kind] if kind else [each for each in FIELDS if fields <= {*FIELDS[each]}] or [*FIELDS]
    files = [*find_logs(_logs(paths, "ranges", {}), Path(), "inspect")]
    if not all(map(is_bag, files)):
        return _of_tables(paths, kinds, options)
    if topics := options.get("topics"):
        whose = topics.values() if isinstance(topics, dict) else ()
        is_pair = any(isinstance(who, list) for who in whose) or {"a", "b"} & {
            *holes_in(str(topics))
        }
        return _read(paths, kind or ("ranges" if is_pair else "positions"), options)
    offers = offers_in(files)
    best = next((offer for offer in offers if offer.kind in kinds), None)
    if best is None:
        raise InputError(f"{listing(paths, 2)}: holds {offers[0].kind}, and no {kinds[0]}")
    topics = best.topics
    if isinstance(topics, Mapping):
        names = _valid_names([*topics.values()])
        topics = {frame: names[robot] for frame, robot in topics.items()}
    found = _read(paths, best.kind, {**options, "topics": topics})
    return replace(found, alternatives=[offer for offer in offers if offer is not best])


def _of_tables(paths: Sequence[str], kinds: list[Kind], options: Mapping[str, Any]) -> Inspection:
    errors: list[InputError] = []
    for kind in kinds:
        # Any table of pairs would pass for contacts, so they are no way around a refusal.
        if kind != "contacts" or all(isinstance(error, MissingColumnError) for error in errors):
            try:
                found = _read(paths, kind, options)
            except InputError as error:
                errors.append(error)
            else:
                check_units(found.samples, _MAX_AGE, listing(paths, 2))
                return found
    if refusals := [each for each in errors if not isinstance(each, MissingColumnError)]:
        raise refusals[0]
    others = f". If it holds no {kinds[0]}, say what with --as" if kinds[1:] else ""
    raise InputError(f"{errors[0]}{others}")


def _read(paths: Sequence[str], kind: Kind, options: Mapping[str, Any]) -> Inspection:
    logs = _logs(paths, kind, options)
    files = find_logs(logs, Path(), "inspect")
    samples = samples_in(logs, files, ())
    for doubt in doubts_on_frame(samples):
        logging.getLogger(__name__).warning("%s: %s", listing(paths, 2), doubt)
    return Inspection(
        samples, [*files], {kind: paths[0] if len(paths) == 1 else [*paths], **options}
    )


def _logs(paths: Sequence[str], kind: Kind, options: Mapping[str, Any]) -> Logs:
    section = {kind: [*paths], **options}
    return read_logs(Field(Document("--set", section), section).keys(kind, *OPTIONS), kind, None)


def _valid_names(names: Sequence[str]) -> dict[str, str]:
    """Return a robot's name for each, as like it as can be: ``Drone_1`` for ``Drone 1``."""
    found = {str(name): robot for name, robot in assign_names(names).items()}
    taken = {*found.values()}
    for name, robot in found.items():
        short = robot.removeprefix("node_")
        if robot != name and short not in taken and is_valid_name(short):
            found[name] = short
    return found


def _by_robot(samples: Samples, rows: Ints, values: Floats) -> list[Floats]:
    """Split the values of some rows by robot, in order. A pair's count for both."""
    who = samples.who[rows]
    order = np.argsort(who.ravel(), kind="stable")
    ends = np.cumsum(np.bincount(who.ravel(), minlength=len(samples.names)))
    return np.split(values[order // who.shape[1]], ends[:-1])


def _rounded_up(value: float) -> float:
    """Keep two digits."""
    size = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1.0
    return float(f"{math.ceil(value / size - 1e-9) * size:.2g}")

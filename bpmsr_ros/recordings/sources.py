"""Opening a scenario's topology: the one place that reads its trace files or its bag."""

import glob
import logging
import os
from pathlib import Path
from typing import cast

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.samples import Kind, Samples
from bpmsr_ros.topology.snapshots import check_link_count
from bpmsr_ros.topology.sources import Contacts, Measured, RandomMotion, Recording, Schedule, Source

_log = logging.getLogger(__name__)


def open_source(scenario: Scenario, samples: Samples | None = None) -> Source:
    """Return the graphs of a topology known in advance. ``samples`` saves reading its files."""
    topology, size = scenario.topology, len(scenario.names)
    if topology.live:
        raise InputError(
            f"{scenario.label}: topology: live {topology.kind} cannot be read without ROS; "
            "record them and name the bag in place of 'live'"
        )
    if topology.kind == "graphs":
        return Schedule(topology.graphs)
    if topology.kind == "heard":
        check_link_count(size * size, "'heard', where everyone hears everyone,")
        return Schedule([Graph.from_pairs(size, *np.triu_indices(size, 1))])
    if random := topology.random:
        motion = RandomMotion(
            scenario.is_leader & random.leaders_together,
            random.side,
            topology.radius,
            random.speed * scenario.period,
            scenario.seed,
            scenario.obstacles,
        )
        return Measured(motion, topology.radius)
    samples, timing = samples or read_samples(scenario), (scenario.period, topology.max_age)
    if topology.kind == "contacts":
        return Contacts(samples, scenario.places, *timing)
    return Measured(
        Recording(samples, scenario.places, *timing, scenario.obstacles), topology.radius
    )


def trace_paths(scenario: Scenario) -> list[Path]:
    """Return the files, or the bag, that the scenario's topology names."""
    if not scenario.topology.files:
        return []
    from bpmsr_ros.recordings.bags.detect import is_bag

    paths: list[Path] = []
    for written in scenario.topology.files:
        path = scenario.folder / os.path.expanduser(written.replace("\\", "/"))
        if not os.path.exists(path):
            pattern = os.path.join(glob.escape(str(scenario.folder)), os.path.expanduser(written))
            found = sorted(map(Path, glob.glob(pattern)))
        elif path.is_dir() and not is_bag(path):
            found = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] != ".")
        else:
            found = [path]
        if not found:
            place = f"{scenario.label}: topology.{scenario.topology.kind}"
            raise InputError(f"{place}: no file at {path}")
        paths += found
    return list(dict.fromkeys(paths))


def read_samples(scenario: Scenario) -> Samples:
    from bpmsr_ros.recordings.bags.detect import is_bag

    topology, paths = scenario.topology, trace_paths(scenario)
    kind, where = cast(Kind, topology.kind), listing(map(str, paths), 2)
    if any(map(is_bag, paths)):
        if len(paths) > 1 or kind == "contacts":
            raise InputError(f"{where}: a bag stands alone, and holds positions or ranges")
        from bpmsr_ros.recordings.bags.traces import read_bag_trace

        samples = read_bag_trace(paths[0], kind, topology.topics)
    else:
        from bpmsr_ros.recordings.tables import read_trace

        samples = read_trace(paths, kind, topology.columns, topology.units)

    strangers = [name for name in samples.names if name not in scenario.places]
    if len(strangers) == len(samples.names):
        raise InputError(f"{where}: no robot of the fleet is in it; it has {listing(strangers)}")
    if strangers:
        _log.warning("%s: left out, since not in the fleet: %s", where, listing(strangers))
    present = set(samples.names)
    if absent := [name for name in scenario.names if name not in present]:
        _log.warning("%s: has no data for %s", where, listing(absent))
    end = samples.times[-1] + topology.max_age
    if kind == "contacts":
        end = max(end, np.nan_to_num(samples.values).max())
    if end < (scenario.rounds - 1) * scenario.period:
        last = int(end / scenario.period)
        _log.warning("%s: ends with round %d of %d; no links after", where, last, scenario.rounds)
    return samples

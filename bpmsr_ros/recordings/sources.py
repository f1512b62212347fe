"""Opening a scenario's topology: the one place that reads its trace files or its bags."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.frames import doubts_on_frame, has_y_up
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.samples import Samples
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
    if topology.random:
        return at_random(scenario, [scenario.seed])
    samples, timing = samples or read_samples(scenario), (scenario.period, topology.max_age)
    if topology.kind == "contacts":
        return Contacts(samples, scenario.places, *timing)
    return Measured(
        Recording(samples, scenario.places, *timing, scenario.obstacles), topology.radius
    )


def at_random(scenario: Scenario, seeds: Sequence[int]) -> Measured:
    """Return the graphs of robots at random places: of a fleet for each seed, end to end."""
    random, radius = scenario.topology.random, scenario.topology.radius
    assert random is not None
    huddled, stride = scenario.is_leader & random.leaders_together, random.speed * scenario.period
    motion = RandomMotion(huddled, random.side, radius, stride, seeds, scenario.obstacles)
    return Measured(motion, radius)


def trace_paths(scenario: Scenario) -> list[Path]:
    """Return the files or bags that the scenario's topology names."""
    return [*_found(scenario), *scenario.document.included.values()]


def read_samples(scenario: Scenario) -> Samples:
    from bpmsr_ros.recordings.assumed_units import check_units
    from bpmsr_ros.recordings.logs import samples_in

    topology, paths = scenario.topology, _found(scenario)
    assert topology.files is not None
    samples, where = samples_in(topology.files, paths, scenario.places), listing(map(str, paths), 2)
    if not any(name in scenario.places for name in samples.names):
        raise InputError(
            f"{where}: no robot of the fleet is in it; it has {listing(samples.names)}. If each "
            "file or bag holds only one robot, write {robot} where its path names it; else, if "
            "those are robots, say which with `names: {NAME: ROBOT}`"
        )
    check_units(samples, max(topology.max_age, scenario.period), where)
    for caution in _cautions(scenario, samples):
        _log.warning("%s: %s", where, caution)
    return samples


def _found(scenario: Scenario) -> dict[Path, tuple[str, ...]]:
    logs = scenario.topology.files
    if logs is None:
        return {}
    from bpmsr_ros.recordings.logs import find_logs

    return find_logs(logs, scenario.folder, f"{scenario.label}: topology.{logs.kind}")


def _cautions(scenario: Scenario, samples: Samples) -> Iterator[str]:
    """Yield the signs that a recording does not fit its scenario."""
    if strangers := [name for name in samples.names if name not in scenario.places]:
        yield f"left out, since not in the fleet: {listing(strangers)}"
    present = set(samples.names)
    if absent := [name for name in scenario.names if name not in present]:
        yield f"has no data for {listing(absent)}"
    end, last = (
        samples.times[-1] + scenario.topology.max_age,
        (scenario.rounds - 1) * scenario.period,
    )
    if samples.kind == "contacts":
        end = max(end, np.nan_to_num(samples.values).max())
    else:
        seen = samples.who[: np.searchsorted(samples.times, last + scenario.period)]
        early = {samples.names[index] for index in np.unique(seen).tolist()}
        if late := [name for name in scenario.names if name in present and name not in early]:
            yield f"has data for {listing(late)} only after the last round; do the clocks agree?"
    if end < last:
        yield f"ends with round {int(end / scenario.period)} of {scenario.rounds}; no links after"
    if samples.kind == "positions":
        yield from _cautions_on_positions(scenario, samples)


def _cautions_on_positions(scenario: Scenario, samples: Samples) -> Iterator[str]:
    (rows, steps), size = samples.steps(), len(samples.names)
    span, robots = max(scenario.topology.max_age, scenario.period), samples.who[rows, 0]
    is_slow = 2 * np.bincount(robots, steps > 3 * span, size) > np.bincount(robots, None, size)
    # If all are, and no unit is stated, `check_units` has spoken.
    if is_slow.any() and not (is_slow.all() and samples.account.assumes_seconds):
        slow = listing(samples.names[index] for index in np.flatnonzero(is_slow))
        yield f"the samples of {slow} mostly lie much further apart than max_age; no links between"
    yield from doubts_on_frame(samples)
    if scenario.obstacles and (origin := samples.account.origin):
        yield f"obstacles count from the first fix, {origin.latitude:.7f}, {origin.longitude:.7f}"
    if scenario.obstacles and has_y_up(samples):
        yield "y seems to be up, not z as for obstacles; if so, exchange the two in `columns`"

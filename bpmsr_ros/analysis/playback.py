"""What of a bag to play to live nodes, and the scenario under which they take it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpmsr_ros.analysis.traffic import fleet_prefix, read_traffic
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Measurements
from bpmsr_ros.recordings.bags.reader import Bag, open_bag
from bpmsr_ros.recordings.sources import trace_paths
from bpmsr_ros.scenario.load import change
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.topics import TopicMap

#: Where a bag's own measurements are played, apart from those of the live topology manager.
RECORDED_TOPIC = "/bpmsr/recorded"


@dataclass(frozen=True)
class Playback:
    bag: Path
    scenario: Scenario  # with live positions or ranges
    topics: list[str]
    is_ours: bool  # the one topic holds a topology manager's measurements
    start: float  # of round 0, in the bag's time


def plan_playback(
    path: Path | None, scenario: Scenario | None, changes: Mapping[str, Any]
) -> Playback:
    """Either may be left out: our bags carry a scenario, and a scenario may name a bag."""
    path = path or next(iter(trace_paths(scenario) if scenario else ()), None)
    if path is None:
        raise InputError("give bag:=DIR, or a scenario whose positions or ranges are a bag")
    with open_bag(path) as bag:
        prefix = fleet_prefix(bag)
        if scenario is None and prefix is None:
            raise InputError(f"{path}: holds no fleet, so give scenario:=FILE with its topics")
        scenario = scenario or change(read_traffic(bag, prefix or "", None, None).scenario, changes)
        ours = (prefix or "") + wire.topic(Measurements)
        topics = [ours] if ours in bag.topics and bag.topics[ours].count else _inputs(bag, scenario)
        if not topics or scenario.topology.kind not in ("positions", "ranges"):
            raise InputError(
                f"{path}: holds no topic with the positions or ranges of {scenario.label}; "
                "`bpmsr analyze` lists those that it has, and `bpmsr replay` needs none"
            )
        times = [time / 1e9 for _, time, _ in bag.messages(topics)]
    if not times:
        raise InputError(f"{path}: none of its positions or ranges can be decoded")
    is_ours, period = topics == [ours], scenario.period
    live: dict[str, Any] = {f"topology.{scenario.topology.kind}": "live", "formation": None}
    if scenario.topology.wired and not is_ours:
        live["topology.topics"] = _wired(scenario)
    live |= {"topology.columns": None, "topology.units": None}
    if is_ours and scenario.topology.kind == "ranges":
        live["topology.topics"] = RECORDED_TOPIC + "/{a}/{b}"
    # The manager looks half a period before a round. Ours come once a round: look in between.
    start = times[0] + (period if is_ours else period / 2)
    live["rounds"] = max(min(scenario.rounds, int((times[-1] - start) / period)), 1)
    return Playback(path, change(scenario, live), topics, is_ours, start)


def _inputs(bag: Bag, scenario: Scenario) -> list[str]:
    pattern = scenario.topology.topics
    if scenario.topology.wired:
        pattern = TopicMap(mapping={topic: (name,) for topic, name in _wired(scenario).items()})
    return [
        name
        for name, topic in bag.topics.items()
        if pattern and topic.count and pattern.match(name)
    ]


def _wired(scenario: Scenario) -> dict[str, str]:
    """Return the robot on each of a formation's pose topics, but for tf."""
    wiring = scenario.moving().wiring
    return {wiring.pose_topics(n, "")[0]: n for n in scenario.names if n not in wiring.frames}

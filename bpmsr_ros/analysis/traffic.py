"""A fleet's messages in a bag, checked against the roster and filed by robot and round."""

import gc
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from bpmsr_ros.analysis.poses import RecordedPoses
from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Activation,
    Driving,
    Estimate,
    Measurements,
    Neighbors,
    RoundResult,
    Start,
    State,
    Status,
)
from bpmsr_ros.protocol.signatures import Keyring, Roster
from bpmsr_ros.recordings.bags.reader import Bag
from bpmsr_ros.scenario.behaviours import Lookup
from bpmsr_ros.scenario.document import parse_document
from bpmsr_ros.scenario.keys import read_roster
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.parse import parse_scenario

M = TypeVar("M")
#: For each robot and round, its messages and when the bag received them, in nanoseconds.
Filed = defaultdict[str, dict[int, list[tuple[M, int]]]]

_TOPIC = re.compile(r"(.*)/bpmsr/([a-z]+)")
_KINDS = {word: kind for kind, word in wire.KINDS.items()}
#: Forgeries under one name for which every key of the roster is tried, to find the true signer.
_SEARCHES = 20
_MAX_SCENARIOS = 16


@dataclass(frozen=True)
class Forgery:
    """A message under another's name that carries ``signer``'s valid signature."""

    signer: str
    name: str
    round: int
    topic: str
    time: int


def _filed() -> Any:
    return defaultdict(dict)


@dataclass
class Traffic:
    scenario: Scenario
    prefix: str  # the fleet's namespace
    verified: bool  # every message here carries its sender's signature
    #: Most robots say that they ran by this scenario's rules, or none says anything.
    rules_match: bool = True
    #: Where the algorithm is a plug-in: most robots say that they ran the code that is loaded here.
    code_matches: bool = True
    has_signatures: bool = False
    failed_attacks: list[str] = field(default_factory=list)  # liars whose plug-in failed
    supervised: bool = False  # its rounds count from a supervisor's start
    activations: Filed[Activation] = field(default_factory=_filed)
    states: Filed[State] = field(default_factory=_filed)
    neighbors: Filed[Neighbors] = field(default_factory=_filed)
    estimates: Filed[Estimate] = field(default_factory=_filed)
    results: Filed[RoundResult] = field(default_factory=_filed)
    measurements: Filed[Measurements] = field(default_factory=_filed)  # under the empty name
    #: The robots' latest poses in the world when a round ended, NaN where unknown.
    poses: dict[int, Floats] = field(default_factory=dict)
    forgeries: list[Forgery] = field(default_factory=list)
    #: Messages whose signature is missing or wrong, by the robot whose topic they were on.
    rejected: Counter[str] = field(default_factory=Counter)
    notices: list[str] = field(default_factory=list)

    def topic(self, kind: type, robot: str) -> str:
        return self.prefix + wire.topic(kind, robot)


def fleet_prefix(bag: Bag) -> str | None:
    """Return the namespace of the fleet in a bag, or None if it holds none."""
    prefixes: Counter[str] = Counter()
    for name, topic in bag.topics.items():
        found = _TOPIC.fullmatch(name)
        if found and topic.type == wire.MESSAGE_TYPE and found[2] in ("state", "report"):
            prefixes[found[1].rpartition("/")[0]] += topic.count
    return max(+prefixes, key=prefixes.__getitem__, default=None)


def read_traffic(bag: Bag, prefix: str, scenario: Scenario | None, keys: Path | None) -> Traffic:
    """Read the fleet's last run. ``scenario`` stands in for the one that the bag carries."""
    topics = dict(_fleet_topics(bag, prefix))
    roster = read_roster(keys, ()) if keys else None
    statuses, starts, keyring = _introductions(bag, topics, roster)
    claims = Counter(status.settings.partition("-")[0] for status in statuses)
    rules = max(claims, key=claims.__getitem__, default=None)
    scenario = scenario or _carried_scenario(bag, prefix, rules)
    traffic = Traffic(scenario, prefix, keyring is not None, supervised=bool(starts))
    if rules not in (None, scenario.digest.partition("-")[0]):
        traffic.rules_match = False
        traffic.notices.append(
            f"the robots ran with other settings than those of {scenario.label}, so only lies "
            "that hold under any settings are looked for"
        )
    algorithm = scenario.settings.algorithm
    versions = Counter(status.plugin for status in statuses)
    ran = max(versions, key=versions.__getitem__, default="")
    traffic.code_matches = algorithm.fingerprint in ("", ran)
    if not algorithm.runs:
        traffic.notices.append(
            f"the algorithm '{algorithm.name}' is a plug-in that is not loaded, so the followers' "
            "activations and updates could not be audited; give --plugin FILE, or in Python "
            "import it"
        )
    elif traffic.rules_match and not traffic.code_matches:
        traffic.notices.append(
            f"the plug-in with '{algorithm.name}' is not the version that the robots ran, so a "
            "round in which it gives another result is unverifiable, and accuses no one"
        )
    traffic.failed_attacks = [
        s.sender for s in statuses if s.failures and s.sender in scenario.adversaries
    ]
    since = 0
    if len(starts) > 1:
        since = starts[max(starts)]
        traffic.notices.append(f"the run started {len(starts)} times; this is about the last")

    collecting = gc.isenabled()
    # Millions of small objects that hold no cycles: the collector would make this quadratic.
    gc.disable()
    try:
        _file_messages(bag, topics, traffic, keyring, since)
    finally:
        if collecting:
            gc.enable()
    return traffic


def _fleet_topics(bag: Bag, prefix: str) -> Iterator[tuple[str, tuple[type, str]]]:
    for name, topic in bag.topics.items():
        found = _TOPIC.fullmatch(name)
        if found and found[2] in _KINDS and topic.type == wire.MESSAGE_TYPE:
            parent, _, robot = found[1].rpartition("/")
            if prefix in (found[1], parent):
                yield name, (_KINDS[found[2]], "" if found[1] == prefix else robot)


def _introductions(
    bag: Bag, topics: dict[str, tuple[type, str]], roster: Roster | None
) -> tuple[list[Status], dict[int, int], Keyring | None]:
    """Return each speaker's status, when each start came, and the keyring, for the bag's run."""
    keyrings: dict[str, Keyring] = {}
    seen: dict[tuple[Any, ...], tuple[Any, int]] = {}
    wanted = [name for name, (kind, _) in topics.items() if kind in (Status, Start)]
    for topic, time, msg in bag.messages(wanted):
        kind, robot = topics[topic]
        message: Any = wire.unpack(kind, msg)
        if message is None or message.sender != (robot or OPERATOR):
            continue
        which = message.round if kind is Start else "failing" if message.failures else None
        key = (message.run, message.sender, which)
        if key in seen:
            continue
        if roster is not None:
            keyring = keyrings.get(message.run) or Keyring(roster, message.run)
            if not wire.is_authentic(message, msg, keyring):
                continue
            keyrings[message.run] = keyring
        seen[key] = (message, time)
    if roster is not None and not seen:
        raise InputError(
            f"{bag.path}: no status in it is signed by this roster's keys; the run was unsigned, "
            "used other keys, or was recorded without its status topics"
        )
    runs = Counter(run for run, _ in dict.fromkeys(key[:2] for key in seen))
    run = max(runs, key=runs.__getitem__, default="")
    ours = [(message, time) for message, time in seen.values() if message.run == run]
    # Of a robot that has told of failures, the status that does.
    statuses = [*{m.sender: m for m, _ in ours if isinstance(m, Status)}.values()]
    starts = {message.round: time for message, time in ours if isinstance(message, Start)}
    return statuses, starts, keyrings.get(run)


def _carried_scenario(bag: Bag, prefix: str, rules: str | None) -> Scenario:
    """Anyone can publish a scenario, so prefer the one that the robots say they ran by."""
    topic, scenarios, problem = prefix + wire.SCENARIO_TOPIC, [], None
    texts = Counter(getattr(msg, "data", None) for _, _, msg in bag.messages([topic]))
    for text, _ in texts.most_common(_MAX_SCENARIOS):
        try:
            document = parse_document(str(text), f"the scenario in {bag.path}")
            scenarios.append(parse_scenario(document, bag.path.absolute(), Lookup(lenient=True)))
        except InputError as error:
            problem = problem or error
    if not scenarios:
        raise problem or InputError(
            f"{bag.path}: holds a fleet, but not its settings on {topic}; give --scenario FILE"
        )
    return next((s for s in scenarios if s.digest.partition("-")[0] == rules), scenarios[0])


def _file_messages(
    bag: Bag,
    topics: dict[str, tuple[type, str]],
    traffic: Traffic,
    keyring: Keyring | None,
    since: int,
) -> None:
    stores: dict[type, Filed[Any]] = {
        Activation: traffic.activations,
        State: traffic.states,
        Neighbors: traffic.neighbors,
        Estimate: traffic.estimates,
        RoundResult: traffic.results,
        Measurements: traffic.measurements,
        Driving: _filed(),
    }
    routes = {
        name: (kind, robot, stores[kind][robot])
        for name, (kind, robot) in topics.items()
        if kind in stores
    }
    poses = RecordedPoses(bag, traffic.scenario, traffic.prefix)
    for topic, time, msg in bag.messages([*routes, *poses.topics]):
        if topic not in routes:
            poses.take(topic, msg)
            continue
        kind, robot, store = routes[topic]
        message: Any = wire.unpack(kind, msg)
        if message is None or message.round < 0 or time < since:
            continue
        if keyring is None:
            traffic.has_signatures = traffic.has_signatures or wire.is_signed(msg)
        elif not wire.is_authentic(message, msg, keyring):
            traffic.rejected[robot] += 1
            if signer := _true_signer(message, msg, keyring, traffic, robot):
                traffic.forgeries.append(
                    Forgery(signer, message.sender, message.round, topic, time)
                )
            continue
        if wire.owner(message) != robot or (
            kind is Neighbors and message.sender not in (OPERATOR, robot)
        ):
            continue
        store.setdefault(message.round, []).append((message, time))
        if kind is RoundResult:
            poses.end_round(message.round)
        elif kind is Driving:
            poses.hear(message)
    traffic.poses = poses.by_round()


def _true_signer(
    message: Any, msg: Any, keyring: Keyring, traffic: Traffic, robot: str
) -> str | None:
    suspects = dict.fromkeys(forgery.signer for forgery in traffic.forgeries[-8:])
    if traffic.rejected[robot] <= _SEARCHES:
        suspects |= dict.fromkeys(keyring.roster.keys)
    return next((s for s in suspects if wire.is_authentic(message, msg, keyring, s)), None)

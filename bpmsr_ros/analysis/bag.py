"""What happened in a bag, and who lied."""

from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bpmsr_ros.analysis.audit.findings import Audit, Finding
from bpmsr_ros.analysis.audit.verdict import audit
from bpmsr_ros.analysis.delivery import Delivery
from bpmsr_ros.analysis.evidence.recorded import fleet_prefix, read_traffic
from bpmsr_ros.analysis.evidence.traffic import Traffic
from bpmsr_ros.analysis.history import History
from bpmsr_ros.analysis.poses import recorded_poses
from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.detect import METADATA_NAME
from bpmsr_ros.recordings.bags.reader import open_bag
from bpmsr_ros.recordings.bags.traces import usable_topics
from bpmsr_ros.results.outcome import MAX_HISTORY
from bpmsr_ros.scenario.model import Scenario

#: Findings that are given in full for each robot and kind. The rest are counted.
EXAMPLES = 5


@dataclass(frozen=True)
class NoFleet:
    """A bag in which no fleet completed a round."""

    path: Path
    messages: int
    usable: dict[str, list[str]]  # topics, for "positions" and for "ranges"
    notices: list[str]

    def summary(self) -> dict[str, Any]:
        empty: dict[str, Any] = {"converged": [], "not_converged": [], "accused": []}
        rest = {"messages": self.messages, "usable_topics": self.usable, "notices": self.notices}
        return empty | rest


@dataclass
class Analysis:
    path: Path
    messages: int
    traffic: Traffic
    poses: dict[int, Floats]
    #: What is amiss with the bag's files.
    caveats: list[str]

    @cached_property
    def audit(self) -> Audit:
        return audit(self.traffic)

    @cached_property
    def history(self) -> History:
        # Unsigned, anyone could have a robot that failed taken out of the verdict.
        return History(
            self.traffic, self.poses, self.audit.accused if self.traffic.verified else ()
        )

    @cached_property
    def delivery(self) -> Delivery:
        return Delivery(self.history, self.traffic)

    @property
    def notices(self) -> list[str]:
        return self.caveats + self.traffic.notices + self.history.notices + self.audit.notices

    @property
    def standing(self) -> str:
        """What a finding is worth."""
        if self.traffic.verified:
            return "Signatures were checked: a finding is about the holder of that robot's key."
        checked = "not checked (give --keys)" if self.traffic.gate.has_signatures else "absent"
        return f"Signatures are {checked}: a finding is about a name that anyone could have used."

    def charges(self) -> dict[tuple[str, str], list[Finding]]:
        """Return the findings by robot and kind."""
        groups: dict[tuple[str, str], list[Finding]] = {}
        for finding in self.audit.findings:
            groups.setdefault((finding.robot, finding.kind), []).append(finding)
        return groups

    def run_summary(self) -> dict[str, Any]:
        """Return what ``bpmsr run --json`` prints."""
        delivery = self.delivery
        return self.history.outcome.summary() | {
            "first_round": self.history.rounds.start,
            "messages": self.messages,
            "on_time": delivery.on_time,
            "activations_on_time": delivery.activations_on_time,
            "missed_activations": delivery.missed_activations,
            "missed_messages": int(delivery.missed.sum()),
            "skipped_rounds": delivery.skipped,
            "dropped": dict(sum(delivery.dropped.values(), Counter[str]())),
            "failed_attacks": self.traffic.failed_attacks,
        }

    def summary(self) -> dict[str, Any]:
        charges, rounds = self.charges(), len(self.history.rounds)
        return self.run_summary() | {
            "accused": self.audit.accused,
            "unaccounted": self.audit.unaccounted,
            "evicted": self.history.evicted(self.history.rounds.stop),
            "impersonated": self.audit.impersonated,
            "signatures_checked": self.traffic.verified,
            "caveat": self.standing,
            "rejected_signatures": self.traffic.gate.rejected.total(),
            "findings": [
                asdict(finding) | {"occurrences": len(group)}
                for group in charges.values()
                for finding in group[:EXAMPLES]
            ],
            "unverifiable_rounds": {
                name: max(rounds - count, 0)
                for name, count in self.audit.verified.items()
                if name not in self.audit.accused
            },
            "notices": self.notices,
        }


def find_bag(path: Path) -> Path:
    """Return the path, or the bag within it if it is the folder that ``bpmsr run --out`` wrote."""
    is_run = (path / "bag").is_dir() and not (path / METADATA_NAME).exists()
    return path / "bag" if is_run else path


def analyze(
    path: Path, scenario: Scenario | None = None, keys: Path | None = None
) -> Analysis | NoFleet:
    """Read a bag. ``scenario`` stands in for the bag's own; ``keys`` is a roster or its folder."""
    with open_bag(path) as bag:
        prefix = fleet_prefix(bag, keys)
        if prefix is not None:
            traffic = read_traffic(bag, prefix, scenario, keys)
            if len(traffic.timeline.rounds) * traffic.scenario.initial.size > MAX_HISTORY:
                raise InputError(f"{path}: its run has over the limit of {MAX_HISTORY:,} numbers")
            if traffic.timeline.rounds:
                poses = recorded_poses(bag, traffic)
                return Analysis(bag.path, bag.message_count, traffic, poses, bag.notices)
        return NoFleet(bag.path, bag.message_count, usable_topics(bag), bag.notices)

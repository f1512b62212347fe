"""What is wrong with a live fleet, from the statuses that ``bpmsr doctor`` has heard."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from bpmsr_ros.analysis.ailments import REMEDIES, Inputs, ailments, halt_of
from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.protocol.messages import Driving, Status
from bpmsr_ros.scenario.model import Scenario

#: The part of a period by which a clock may be off before it is named.
_CLOCK_TOLERANCE = 0.1
#: The slowest message that was seen is not the slowest there will be.
_HEADROOM = 1.5


@dataclass(frozen=True)
class Heard:
    status: Status
    at: float  # seconds, on the listener's clock
    authentic: bool | None  # None where there is no roster to tell by


@dataclass
class Checkup:
    scenario: Scenario
    roster: str | None  # its digest
    heard: dict[str, list[Heard]] = field(default_factory=dict)
    #: What the ROS graph shows: endpoints that cannot match, and topics with a second publisher.
    qos_mismatches: list[str] = field(default_factory=list)
    shared_topics: list[str] = field(default_factory=list)
    inputs: Inputs = field(default_factory=Inputs)
    other_namespaces: set[str] = field(default_factory=set)  # that hold robots of these names
    driving: dict[str, Driving] = field(default_factory=dict)  # the latest of each robot

    def halts(self) -> dict[str, Halt]:
        """Return why each robot that has to stands still."""
        found = {
            name: halt_of(self.scenario, self.driving.get(name), self._ailments(name))
            for name in self.scenario.names
        }
        # Where none is heard, the fleet may be driven by other means.
        if self.driving:
            found |= {n: Halt("absent") for n in self.heard.keys() - self.driving.keys()}
        return {name: halt for name, halt in found.items() if halt}

    def summary(self) -> dict[str, Any]:
        scenario = self.scenario
        heard = {name: self._credible(name) for name in scenario.names if name in self.heard}
        latest = {name: statuses[-1] for name, statuses in heard.items()}
        # Delay only makes a clock look slow, so the quickest message tells best.
        ahead = {name: max(h.status.clock - h.at for h in group) for name, group in heard.items()}
        middle = statistics.median_low(ahead.values()) if ahead else 0.0
        offsets = {name: round(seconds - middle, 4) for name, seconds in ahead.items()}
        limit = _CLOCK_TOLERANCE * scenario.period
        run = _commonest([each.status.run for each in latest.values()])
        roster = self.roster or _commonest([each.status.roster for each in latest.values()])
        slowest = max((h.status.slowest for group in heard.values() for h in group), default=0.0)
        findings = {
            "missing": [name for name in scenario.names if name not in heard],
            "clocks_off": {name: off for name, off in offsets.items() if abs(off) > limit},
            "other_settings": {
                name: difference
                for name, each in latest.items()
                if (difference := self._difference(each.status, run))
            },
            "bad_keys": {
                name: flaw for name, each in latest.items() if (flaw := _key_flaw(each, roster))
            },
            "qos_mismatches": self.qos_mismatches,
            "shared_topics": self.shared_topics,
        }
        ill = {name: self._ailments(name) for name in latest}
        for key in REMEDIES:
            findings[key] = {name: found[key] for name, found in ill.items() if key in found}
        findings["halted"] = {name: str(halt) for name, halt in self.halts().items()}
        shortest = math.ceil(_HEADROOM * slowest * 1000) / 1000 if slowest > 0 else None
        return findings | {
            "healthy": not any(findings.values()) and (shortest or 0) <= scenario.period,
            "clock_offsets": offsets,
            "own_clock_offset": round(-middle, 4),
            "period": scenario.period,
            "shortest_period": shortest,
            "signatures_checked": self.roster is not None,
        }

    def _credible(self, name: str) -> list[Heard]:
        """Anyone can send a status, so one that is signed outweighs those that are not."""
        heard = self.heard.get(name, [])
        return [each for each in heard if each.authentic] or heard

    def _ailments(self, name: str) -> dict[str, str]:
        heard = self._credible(name)
        return ailments(self.scenario, name, heard[-1].status, self.inputs) if heard else {}

    def _difference(self, status: Status, run: str) -> str:
        theirs, ours = status.settings.partition("-"), self.scenario.digest.partition("-")
        if theirs[0] != ours[0]:
            return "other settings (F, algorithm, window, period, leaders or reference)"
        if theirs[2] != ours[2]:
            return "another list of robots"
        if status.plugin != self.scenario.settings.algorithm.fingerprint:
            return "another version of the algorithm's plug-in"
        return "another start or run" if status.run != run else ""


def _commonest(words: list[str]) -> str:
    return Counter(words).most_common(1)[0][0] if words else ""


def _key_flaw(heard: Heard, roster: str) -> str:
    if heard.status.roster != roster:
        return "has another roster" if heard.status.roster else "runs unsigned"
    return "its signature does not match the roster" if heard.authentic is False else ""

"""The health of a running fleet, from the reports that its robots publish."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import TypeVar

from bpmsr_ros.analysis.ailments import REMEDIES, Inputs, ailments, halt_of
from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.protocol.messages import Driving, Neighbors, RoundResult, Status
from bpmsr_ros.protocol.robot import PLUGIN_FAILED
from bpmsr_ros.scenario.model import Scenario

#: The levels of diagnostic_msgs.
OK, WARN, ERROR, STALE = range(4)
#: Rounds that are looked back over, and after which a robot without a report is stale.
_RECENT, _SILENT = 25, 5
#: Seconds for which a status, which comes once a second, counts.
_LAST_STATUS = 5.0
#: Reasons to stand still in which nothing is broken.
_EXPECTED = ("operator", "fence", "origins")

Told = TypeVar("Told", Status, Driving)


@dataclass(frozen=True)
class Diagnosis:
    level: int
    message: str
    values: dict[str, str]


class Health:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._recent = {name: deque[RoundResult](maxlen=_RECENT) for name in scenario.names}
        self._statuses: dict[str, Status] = {}
        self._driving: dict[str, Driving] = {}
        self.hears: dict[str, tuple[str, ...]] = {}

    def take(self, message: RoundResult | Neighbors | Status | Driving) -> None:
        if isinstance(message, Neighbors):
            self.hears[message.addressee] = message.hears
        elif isinstance(message, Status):
            self._statuses[message.sender] = message
        elif isinstance(message, Driving):
            self._driving[message.sender] = message
        elif len(message.after) in (0, self._scenario.settings.dimension):
            self._recent[message.sender].append(message)

    def latest(self, name: str, round_: int) -> RoundResult | None:
        """Return the robot's last report, unless that is stale or holds no state."""
        latest = self._fresh(name, round_)
        return latest if latest and latest.after else None

    def _fresh(self, name: str, round_: int) -> RoundResult | None:
        recent = self._recent[name]
        return recent[-1] if recent and abs(round_ - recent[-1].round) <= _SILENT else None

    def _current(self, told: Told | None, round_: int) -> Told | None:
        period = self._scenario.period
        return told if told and abs(round_ - told.round) * period <= _LAST_STATUS else None

    def diagnose(self, name: str, round_: int, inputs: Inputs) -> Diagnosis:
        values, latest = {"role": self._scenario.role(name)}, self._fresh(name, round_)
        if name in self._scenario.adversaries:
            return Diagnosis(WARN, f"attacks: {self._scenario.adversaries[name].name}", values)
        status = self._current(self._statuses.get(name), round_)
        # A leader without a reference runs, and yet has nothing to report.
        ill = ailments(self._scenario, name, status, inputs) if status or latest else {}
        driving = self._current(self._driving.get(name), round_)
        halt = halt_of(self._scenario, driving, ill)
        if self._driving and status and round_ >= 0 and not driving:
            halt = Halt("absent")
        if halt:
            level = WARN if halt.reason in _EXPECTED else ERROR
            if level == ERROR or not ill:
                return Diagnosis(level, f"halted: {halt}", values | {"remedy": halt.remedy})
        for key in ("no_reference", "no_pose"):
            if key in ill and round_ >= 0:
                return Diagnosis(ERROR, ill[key], values | {"remedy": REMEDIES[key]})
        if latest is None:
            return Diagnosis(STALE, "no report" if round_ >= 0 else "waiting for round 0", values)
        recent = self._recent[name]
        active = sum(result.active for result in recent)
        dropped = sum((Counter(dict(result.dropped)) for result in recent), Counter[str]())
        values |= {"round": str(latest.round), "active": str(int(latest.active))}
        values |= {"active_share": f"{active / len(recent):.2f}", "heard": str(len(latest.inputs))}
        values |= {f"x{axis}": repr(value) for axis, value in enumerate(latest.after)}
        values |= {f"dropped_{reason}": str(count) for reason, count in dropped.items()}
        if dropped["forged"]:
            return Diagnosis(ERROR, "receives forged messages", values)
        if dropped[PLUGIN_FAILED]:
            return Diagnosis(ERROR, "its algorithm's plug-in fails: holds its value", values)
        if not (latest.after and active):
            values["remedy"] = REMEDIES["inactive"]
        if not latest.after:
            return Diagnosis(WARN, "started late and has never activated: has no state yet", values)
        if not active:
            return Diagnosis(WARN, "inactive: holds its value", values)
        if dropped["late"] or dropped["early"]:
            return Diagnosis(WARN, "messages miss their round", values)
        return Diagnosis(OK, "active", values)

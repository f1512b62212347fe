"""What keeps a running robot from doing its job, for ``bpmsr doctor`` and /diagnostics alike."""

from collections.abc import Collection
from dataclasses import dataclass, field

from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.protocol.messages import Driving, Status
from bpmsr_ros.scenario.model import Scenario

#: Seconds, or rounds if those take longer, without a signed reference and without an activation.
_NO_REFERENCE, _NO_ACTIVATION = (2.0, 3), (5.0, 25)

REMEDIES = {
    "no_reference": "Start whatever sends the reference: with keys, `bpmsr reference`",
    "no_pose": "Start the robot's localisation, and compare its topic with the scenario's",
    "inactive": "Bring it within reach of more active robots; `bpmsr check` says how many it needs",
}


@dataclass
class Inputs:
    """What a listener has seen of the topics that the fleet lives on."""

    #: Robots whose pose or range is needed, and is not coming.
    without_pose: Collection[str] = field(default_factory=tuple)
    reference_is_published: bool = True


def ailments(
    scenario: Scenario, name: str, status: Status | None, inputs: Inputs
) -> dict[str, str]:
    """Return what ails a robot, by the keys of ``REMEDIES``. ``status`` is its latest."""
    found = {}
    if name in inputs.without_pose:
        found["no_pose"] = f"no {'range' if scenario.topology.kind == 'ranges' else 'pose'} comes"
    if status is None or status.round < 0:
        return found

    def limit(seconds: float, rounds: int) -> float:
        return max(seconds, rounds * scenario.period)

    if (age := status.reference_age) is not None:
        # A signed reference comes every round. A plain one may rightly come once in a day.
        stale = age > limit(*_NO_REFERENCE) if status.roster else not inputs.reference_is_published
        if age < 0:
            found["no_reference"] = "has never heard the reference's sender"
        elif stale:
            found["no_reference"] = f"the reference's sender is gone, last heard {age:.3g} s ago"
    if (idle := status.idle) is not None:
        patience = limit(*_NO_ACTIVATION) + scenario.settings.algorithm.block * scenario.period
        if idle < 0:
            found["inactive"] = "has never activated"
        elif idle > patience:
            found["inactive"] = f"has not been active for {idle:.3g} s"
    return found


def halt_of(scenario: Scenario, driving: Driving | None, ill: Collection[str]) -> Halt | None:
    """Return why a robot's formation node stands still, unless one of its ailments says it."""
    if driving is None or driving.round < 0:
        return None
    if driving.halt == "estimate" and (ill or driving.sender in scenario.adversaries):
        return None
    if driving.halt == "odometry" and "no_pose" in ill:
        return None
    return Halt.told(driving.halt, driving.about, scenario.places)

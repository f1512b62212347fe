"""Why a robot stands still, and what its operator can do about it."""

from collections.abc import Container
from typing import NamedTuple

_TRUST = "if the pose is right, `bpmsr resume --trust-pose`"
#: What is said for each reason, in which {} is another robot, and the remedy.
REASONS = {
    "operator": ("the operator has stopped it", "Send `bpmsr resume`"),
    "invalid": (
        "its pose is invalid, as when motion capture has lost the body",
        "Restore its tracking; the quaternion must have a length of 1",
    ),
    "jump": (
        "its pose has jumped further than it can move",
        f"Restore its localisation, or {_TRUST}",
    ),
    "frozen": (
        "its pose stays frozen while it is driven",
        "See to its localisation and its motors, and then send `bpmsr resume`",
    ),
    "astray": (
        "it moves another way than it is driven",
        f"Correct its heading, such as the front of its motion-capture body; then, {_TRUST}",
    ),
    "odometry": (
        "stale odometry",
        "Start its localisation, and compare its topic with formation.pose_topic",
    ),
    "frames": (
        "the pose of {} is in another frame",
        "Localise all robots in one frame, or give their starts and formation.odometry: local",
    ),
    "unseen": (
        "the pose of its neighbour {} has never come",
        "Start that robot's localisation, and name its topic in formation.pose_topic: a remap "
        "reaches only one node",
    ),
    "overlap": (
        "{} overlaps another robot at the start",
        "Wheel odometry starts at zero on each robot: give their starts and formation.odometry: "
        "local. Otherwise move them apart, or lower formation.robot_radius",
    ),
    "unplaced": (
        "it has restarted away from its start, and its odometry does not say where",
        "Put it on its start, and send `bpmsr resume --trust-pose`",
    ),
    "origins": (
        "it has yet to hear where {} started",
        "Wait a few seconds, and then see whether that robot is halted",
    ),
    "estimate": (
        "stale estimate",
        "See that its bpmsr_node runs, and has a reference or activates; ask `bpmsr doctor`",
    ),
    "neighbors": ("stale neighbors", "Start the topology manager"),
    "unheard": (
        "nothing listens to its commands",
        "Start its base or its planner, and compare that one's topic and type with the scenario's",
    ),
    "absent": ("its formation node is not heard", "Start that node, with the robot's key"),
    "fence": ("its goal is outside the fence", "Move the reference, or widen formation.fence"),
}
#: The reasons with which a robot says that its own readings are not to be believed.
POSE_FAULTS = ("invalid", "jump", "astray", "unplaced")
#: The reasons whose checks a scenario may skip.
CHECKS = ("jump", "frozen", "astray", "frames", "unseen", "overlap")


class Halt(NamedTuple):
    reason: str  # a key of REASONS
    about: str = ""  # another robot

    @classmethod
    def told(cls, reason: str, about: str, fleet: Container[str]) -> "Halt | None":
        """Return the halt in a robot's own words, none of which are shown unless they are ours."""
        return cls(reason, about if about in fleet else "a robot") if reason in REASONS else None

    def __str__(self) -> str:
        return REASONS[self.reason][0].format(self.about)

    @property
    def remedy(self) -> str:
        return REASONS[self.reason][1]

"""The command with which ``ros2 bag record`` records what our own recorder does."""

from pathlib import Path

import yaml

from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Driving, Eviction, Measurements, Order, Status
from bpmsr_ros.protocol.reference import LiveReference

_BEST_EFFORT = {
    "reliability": "best_effort",
    "durability": "volatile",
    "history": "keep_last",
    "depth": 400,
}


def record_command(plan: Plan, prefix: str, bag: Path, folder: Path) -> list[str]:
    """``prefix`` is the fleet's namespace. A file that the command needs goes into ``folder``."""
    scenario = plan.scenario
    kinds = (*scenario.settings.algorithm.speech, *wire.ACCOUNTS, Driving)
    topics = [prefix + wire.topic(kind, name) for name in scenario.names for kind in kinds]
    topics += [prefix + wire.topic(kind) for kind in (Status, Measurements, Order, Eviction)]
    others = scenario.formation.wiring.topics(prefix) if scenario.formation else []
    if isinstance(scenario.reference, LiveReference):
        others += scenario.reference.topics(prefix)
    ours = f"^{prefix}(/({'|'.join(scenario.names)}))?/bpmsr/(?!markers).*"
    # Topic names hold nothing that a pattern would take for its own.
    pattern = "|".join([ours, *(f"^{topic}$" for topic in others)])
    command = [
        "ros2",
        "bag",
        "record",
        "--storage",
        "mcap",
        "--output",
        str(bag),
        "--regex",
        pattern,
    ]
    if plan.sim_time:
        command.append("--use-sim-time")
    if plan.start >= 0:
        # It would subscribe reliably, and over a radio asking again adds to the load.
        fleeting = [topic for topic in topics + others if not topic.endswith("_static")]
        overrides = folder / "qos.yaml"
        overrides.write_text(yaml.safe_dump({topic: dict(_BEST_EFFORT) for topic in fleeting}))
        command += ["--qos-profile-overrides-path", str(overrides)]
    return command

"""The launch files' arguments, described once."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.load import load_scenario, parse_changes
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.plugins import load_plugins
from launch import LaunchContext, LaunchDescription

_DESCRIPTIONS = {
    "scenario": "A scenario file, or the name of a shipped one",
    "set": "KEY=VALUE changes to the scenario, separated by semicolons",
    "plugins": "Python files or modules with algorithms and attacks, separated by semicolons",
    "keys": "The folder that `bpmsr keygen` wrote",
    "record": "Record a bag",
    "out": "The new bag's folder; by default under runs/",
    "processes": "How many processes the robots share; by default one each, up to 24",
    "endless": "Go on past the scenario's rounds, until Ctrl-C",
    "localhost": "Keep discovery on this machine",
    "monitor": "Publish /diagnostics and markers",
    "rviz": "Start RViz",
    "speed": "Simulated seconds for each real one",
    "gui": "Show Gazebo's window",
    "gazebo": "harmonic (and later) or fortress; by default fortress on Humble",
    "robot": "This robot's name in the scenario",
    "unsigned": "Run without keys, although anyone can then speak under any name",
    "neighbors": "heard, own (from its own ranges) or manager; by default own if ranges are live",
    "start": "Unix time of round 0, the same on every robot",
    "run": "A word, the same on every robot, that signatures are bound to",
    "drive": "Start the formation controller, if the scenario has a formation",
    "use_sim_time": "Take the time from /clock",
    "bag": "The bag to play",
}
#: The arguments of every launch file that starts a whole fleet.
FLEET_DEFAULTS = {
    **dict.fromkeys(("set", "plugins", "keys", "out", "processes"), ""),
    **dict.fromkeys(("record", "rviz"), "false"),
    **dict.fromkeys(("monitor", "localhost"), "true"),
}


class Arguments:
    def __init__(self, context: LaunchContext) -> None:
        self.context, self._given = context, context.launch_configurations
        # Commas serve too, since that is how most people write a list.
        words = [
            w for w in self._words("plugins") for w in ([w] if Path(w).is_file() else w.split(","))
        ]
        self.plugins = load_plugins(filter(None, map(str.strip, words)))

    def text(self, name: str) -> str:
        return str(self._given.get(name, "")).strip()

    def flag(self, name: str) -> bool:
        word = self.text(name).lower()
        if word not in ("true", "false", "1", "0"):
            raise InputError(f"{name}:={self.text(name)}: expected true or false")
        return word in ("true", "1")

    def number(self, name: str, low: float, high: float) -> float:
        try:
            value = float(self.text(name))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise InputError(
                f"{name}:={self.text(name)}: expected a number from {low:g} to {high:g}"
            )
        return value

    def path(self, name: str) -> Path | None:
        return Path(self.text(name)).expanduser().absolute() if self.text(name) else None

    @property
    def namespace(self) -> str:
        """The one that a launch file around ours has pushed, such as ``/fleet``, or nothing."""
        pushed = self.text("ros_namespace").strip("/")
        return f"/{pushed}" if pushed else ""

    @property
    def processes(self) -> int | None:
        return int(self.number("processes", 1, 10**6)) if self.text("processes") else None

    @property
    def overrides(self) -> list[str]:
        return self._words("set")

    def scenario(self, overrides: list[str] | None = None) -> Scenario:
        return load_scenario(self.text("scenario"), parse_changes(overrides or self.overrides))

    def new_bag(self, name: str) -> Path | None:
        """Return where to record, or None not to."""
        if not self.flag("record"):
            return None
        name = f"{self.namespace}/{name}".strip("/").replace("/", "-")
        bag = (
            self.path("out")
            or Path("runs", time.strftime(f"{name}-%Y%m%d-%H%M%S"), "bag").absolute()
        )
        if bag.exists():
            raise InputError(f"{bag}: already exists, and a bag is never overwritten")
        return bag

    def _words(self, name: str) -> list[str]:
        return [word.strip() for word in self.text(name).split(";") if word.strip()]


def describe(build: Callable[[Arguments], list[Any]], **defaults: str | None) -> LaunchDescription:
    """Declare these arguments, None being no default, and start what ``build`` makes of them."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=_DESCRIPTIONS[name])
        for name, default in defaults.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=lambda c: build(Arguments(c)))])

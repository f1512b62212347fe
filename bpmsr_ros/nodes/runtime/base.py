"""What every node of ours has: a scenario, and parameters that cannot change while it runs."""

import time
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from bpmsr_ros.nodes.runtime.switchboard import Switchboard
from bpmsr_ros.scenario.document import Document
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.load import change, load_scenario, parse_changes
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.plugins import load_plugins


@lru_cache(maxsize=1)
def _shared_scenario(path: str, overrides: tuple[str, ...], plugins: tuple[str, ...]) -> Scenario:
    """The nodes of one process read it once."""
    load_plugins(plugins)
    return load_scenario(path, parse_changes(overrides))


class SteadyNode(Node):
    """A node whose timers and parameters nothing can upset."""

    #: Whether a round's outcome depends on how soon this node sees a message.
    urgent = True

    def __init__(self, node_name: str, switchboard: Switchboard | None = None, **options: Any):
        #: Told when a subscription or a timer comes or goes. The event loop may listen in.
        self.on_change: Callable[[], None] = lambda: None
        super().__init__(node_name, **options)
        self.switchboard = switchboard or Switchboard()
        #: Given a job that no round waits for. The event loop may put it off until it is idle.
        self.when_idle: Callable[[Callable[[], None]], None] = lambda job: job()
        #: Set when the node's job is over, which ends its process.
        self.finished = False
        #: Told each topic that its channel publishes on. The event loop may listen in.
        self.on_publish: Callable[[str], object] = lambda _: None
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.simulated = bool(self.get_parameter("use_sim_time").value)
        self.add_on_set_parameters_callback(_keep_the_clock)

    def create_subscription(self, *arguments: Any, **options: Any) -> Any:
        self.on_change()
        return super().create_subscription(*arguments, **options)

    def destroy_subscription(self, subscription: Any) -> Any:
        self.on_change()
        return super().destroy_subscription(subscription)

    def setting(self, name: str, default: Any, description: str) -> Field:
        """Declare a read-only parameter. Any type gets through, so that the error can be ours."""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        value = self.declare_parameter(name, default, descriptor).value
        value = (
            list(value) if isinstance(value, Collection) and not isinstance(value, str) else value
        )
        return Field(
            Document(self.get_name(), None), None if value == "" else value, f"parameter {name}"
        )

    def fleet_prefix(self, robot: str = "") -> str:
        """Return the namespace that holds the robots' namespaces."""
        namespace: str = self.get_namespace().rstrip("/")
        return namespace.removesuffix(f"/{robot}") if robot else namespace

    def now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds) if self.simulated else time.time_ns()

    def elapsed(self) -> float:
        """Return seconds for telling ages by: simulated, or else from a clock that never jumps."""
        return self.now_ns() / 1e9 if self.simulated else time.monotonic()

    def every(self, seconds: float, callback: Callable[[], None], simulated: bool = False) -> Any:
        """Start a timer that no jump of the wall clock can stall. It may follow simulated time."""
        clock = self.get_clock() if simulated and self.simulated else self._steady_clock
        self.on_change()
        return self.create_timer(seconds, callback, clock=clock)

    def stop(self) -> None:
        """Say last words, while the context is still open."""


class ScenarioNode(SteadyNode):
    def __init__(self, node_name: str, **options: Any) -> None:
        super().__init__(node_name, **options)
        path = self.setting("scenario", "", "Scenario file, or a shipped scenario's name")
        overrides = self._words("overrides", "KEY=VALUE changes to the scenario")
        plugins = self._words("plugins", "Python files or modules with algorithms and attacks")
        scenario = _shared_scenario(path.text("a scenario"), overrides, plugins)
        settings, changes = scenario.settings, {}
        for key, value, meaning in (
            ("max_adversaries", settings.max_adversaries, "F: the most liars that a robot hears"),
            ("algorithm", settings.algorithm.name, "The followers' algorithm"),
            ("window", settings.algorithm.window, "Rounds over which values accumulate"),
            ("period", scenario.period, "Seconds a round"),
        ):
            given = self.setting(key, value, f"{meaning}; by default the scenario's").value
            if given != value:
                changes[key] = given
        self.scenario = change(scenario, changes) if changes else scenario

    def own_robot(self) -> str:
        """Declare and return which robot this node is for: by default that of its namespace."""
        last = self.get_namespace().rpartition("/")[2]
        robot = self.setting("robot", last, "This robot's name; by default the namespace")
        return robot.name(self.scenario.places)

    def _words(self, name: str, description: str) -> tuple[str, ...]:
        # Not None, which `ros2 param dump` would write as a word.
        given = self.setting(name, "", description)
        words = given.elements(f"a list of {description}") if given else []
        return tuple(word.text() for word in words)


def _keep_the_clock(parameters: list[Any]) -> SetParametersResult:
    # Ours are read-only, but this one is rclpy's, and switching it would stop the rounds.
    if any(parameter.name == "use_sim_time" for parameter in parameters):
        return SetParametersResult(successful=False, reason="use_sim_time is fixed at start-up")
    return SetParametersResult(successful=True)

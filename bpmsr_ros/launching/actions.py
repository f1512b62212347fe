"""A plan's processes as launch actions, and what goes around them."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import (
    ExecuteProcess,
    LogInfo,
    SetEnvironmentVariable,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from bpmsr_ros.errors import RunError
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan, Process
from bpmsr_ros.launching.processes import labels
from bpmsr_ros.launching.recording import record_command
from bpmsr_ros.launching.watchdog import ends_the_run, must_last
from bpmsr_ros.nodes.executables import LAUNCHER
from bpmsr_ros.nodes.runtime.environment import (
    apt_install,
    check_middleware,
    localhost_only,
    super_client,
)
from bpmsr_ros.scenario.load import shipped_folder

#: A recorder may need a while to finish a large bag.
_PROCESS: dict[str, Any] = {"output": "screen", "sigterm_timeout": "20"}


def is_installed(package: str) -> bool:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        return False
    return True


def require(purpose: str, *packages: str) -> None:
    if missing := [package for package in packages if not is_installed(package)]:
        raise RunError(f"{purpose} needs {' and '.join(missing)}: {apt_install(*missing)}")


def literal(value: Any) -> ParameterValue:
    """Keep launch from reading text as YAML, which would make a number of the run ``1e5``."""
    return ParameterValue(value, value_type=None if isinstance(value, list) else type(value))


class Launch:
    """With its ``own_clock``, a fleet in a namespace has that there too, apart from any other's."""

    def __init__(self, arguments: Arguments, own_clock: bool) -> None:
        self._arguments, self.prefix = arguments, arguments.namespace
        self._remappings = [("/clock", f"{self.prefix}/clock")] if own_clock and self.prefix else []
        self._folder: Path | None = None

    def scratch_folder(self) -> Path:
        """Return a folder for generated files, which is removed at the end."""
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="bpmsr_"))
            # Not on shutdown, which never comes if some input turns out to be wrong.
            atexit.register(shutil.rmtree, self._folder, ignore_errors=True)
        return self._folder

    def start(self, process: Process) -> list[Any]:
        """Return the actions for a process whose end is a failure."""
        node = self._node(process)
        label = " of ".join(filter(None, [process[0].executable, process[0].namespace]))
        label = labels(process) if process[1:] else label
        return [must_last(lambda action: action is node, label), node]

    def supervise(self, plan: Plan, bag: Path | None) -> list[Any]:
        """Return the supervisor, whose end is the launch's, and the recorder."""
        actions: list[Any] = []
        if bag and (reason := self._why_not_ros2_bag()) is None:
            command = record_command(plan, self.prefix, bag, self.scratch_folder())
            recorder = ExecuteProcess(
                cmd=command, name="ros2_bag_record", additional_env=super_client(), **_PROCESS
            )
            actions += [must_last(lambda action: action is recorder, "ros2 bag record"), recorder]
            spec = plan.node("supervisor", external_recorder=True, summary=not plan.endless)
        else:
            if bag:
                actions += [LogInfo(msg=f"recording to {bag} with our recorder, since {reason}")]
            spec = plan.node("supervisor", bag=str(bag or ""), summary=not plan.endless)
        supervisor = self._node([spec])
        return [*actions, *ends_the_run(supervisor, self._arguments.context), supervisor]

    def whole_fleet(self, plan: Plan, speed: float | None = None) -> list[Any]:
        """Return everything for a fleet on this machine. Nothing starts if any input is wrong."""
        arguments = self._arguments
        plan.check()
        notes, variables = plan.scenario.cautions(), {}
        if arguments.flag("localhost"):
            variables = localhost_only(os.environ) | {"GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1"}
        notes += check_middleware(os.environ, arguments.flag("localhost"))
        actions: list[Any] = [LogInfo(msg=f"note: {note}") for note in notes]
        actions += [SetEnvironmentVariable(name, value) for name, value in variables.items()]
        rviz = arguments.flag("rviz")
        if rviz:
            require("rviz:=true", "rviz2")
            actions.append(
                Node(
                    package="rviz2",
                    executable="rviz2",
                    arguments=["-d", str(shipped_folder() / "fleet.rviz")],
                    parameters=[{"use_sim_time": plan.sim_time}],
                    remappings=[*self._remappings, ("/bpmsr/markers", "bpmsr/markers")],
                )
            )
        fleet = plan.fleet(arguments.processes, rviz or arguments.flag("monitor"), speed)
        actions += self.supervise(plan, arguments.new_bag(plan.scenario.name))
        return actions + [action for process in fleet for action in self.start(process)]

    def _node(self, process: Process) -> Node:
        first = process[0]
        options = _PROCESS | {"package": "bpmsr_ros", "exec_name": first.label}
        options["remappings"] = self._remappings or None
        options["additional_env"] = {LAUNCHER: str(os.getpid())}
        if len(process) > 1:
            words = [spec.as_argument() for spec in process]
            return Node(executable="bpmsr_host", arguments=words, **options)
        parameters = [{name: literal(value) for name, value in first.parameters.items()}]
        namespace = first.namespace or None
        return Node(
            executable=first.executable, namespace=namespace, parameters=parameters, **options
        )

    def _why_not_ros2_bag(self) -> str | None:
        if not is_installed("ros2bag"):
            return "`ros2 bag` is not installed"
        if not is_installed("rosbag2_storage_mcap"):
            return f"`ros2 bag` lacks its MCAP plugin ({apt_install('rosbag2_storage_mcap')})"
        return "`ros2 bag record` knows no clock but /clock" if self._remappings else None

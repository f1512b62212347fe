"""A plan's processes as launch actions, and what goes around them."""

import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import (
    ExecuteProcess,
    LogInfo,
    RegisterEventHandler,
    SetEnvironmentVariable,
    Shutdown,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from bpmsr_ros.errors import RunError
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan, Process
from bpmsr_ros.nodes.runtime.environment import localhost_only, super_client
from bpmsr_ros.scenario.load import shipped_folder


def is_installed(package: str) -> bool:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        return False
    return True


def require(purpose: str, *packages: str) -> None:
    if missing := [package for package in packages if not is_installed(package)]:
        distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        debs = " ".join(f"ros-{distro}-{package.replace('_', '-')}" for package in missing)
        raise RunError(f"{purpose} needs {' and '.join(missing)}: sudo apt install {debs}")


def literal(value: Any) -> ParameterValue:
    """Keep launch from reading text as YAML, which would make a number of the run ``1e5``."""
    return ParameterValue(value, value_type=None if isinstance(value, list) else type(value))


def start(process: Process, **options: Any) -> Node:
    first = process[0]
    options |= {"package": "bpmsr_ros", "exec_name": first.label, "output": "screen"}
    # The supervisor may need a while to finish a large bag.
    options["sigterm_timeout"] = "20"
    if len(process) > 1:
        return Node(
            executable="bpmsr_host", arguments=[spec.as_argument() for spec in process], **options
        )
    parameters = [{name: literal(value) for name, value in first.parameters.items()}]
    return Node(
        executable=first.executable,
        namespace=first.namespace or None,
        parameters=parameters,
        **options,
    )


def supervise(plan: Plan, bag: Path | None) -> list[Any]:
    """Return the supervisor, whose end is the launch's, and the recorder."""
    if bag is None or not (is_installed("ros2bag") and is_installed("rosbag2_storage_mcap")):
        spec = plan.node("supervisor", bag=str(bag or ""), summary=not plan.endless)
        notes = [LogInfo(msg=f"recording to {bag}")] if bag else []
        return [*notes, start([spec], on_exit=Shutdown(reason="the run is over"))]
    robots = "|".join(map(re.escape, plan.scenario.names))
    formation = plan.scenario.formation
    wired = [f"^{topic}$" for topic in formation.wiring.topics("")] if formation else []
    topics = "|".join([f"^(/({robots}))?/bpmsr/(?!markers).*", *wired])
    command = [
        "ros2",
        "bag",
        "record",
        "--storage",
        "mcap",
        "--output",
        str(bag),
        "--regex",
        topics,
    ]
    spec = plan.node("supervisor", external_recorder=True, summary=not plan.endless)
    return [
        ExecuteProcess(
            cmd=command,
            name="ros2_bag_record",
            additional_env=super_client(),
            output="screen",
            sigterm_timeout="20",
        ),
        start([spec], on_exit=Shutdown(reason="the run is over")),
    ]


def whole_fleet(arguments: Arguments, plan: Plan, speed: float | None = None) -> list[Any]:
    """Return everything for a fleet on this machine. Nothing starts if any input is wrong."""
    plan.check()
    actions: list[Any] = [LogInfo(msg=f"note: {caution}") for caution in plan.scenario.cautions()]
    if arguments.flag("localhost"):
        variables = localhost_only(os.environ.get("ROS_DISTRO"))
        variables |= {"GZ_IP": "127.0.0.1", "IGN_IP": "127.0.0.1"}
        actions += [SetEnvironmentVariable(name, value) for name, value in variables.items()]
    rviz = arguments.flag("rviz")
    if rviz:
        require("rviz:=true", "rviz2")
        view = ["-d", str(shipped_folder() / "fleet.rviz")]
        clock = [{"use_sim_time": plan.sim_time}]
        actions.append(Node(package="rviz2", executable="rviz2", arguments=view, parameters=clock))
    fleet = plan.fleet(arguments.processes, rviz or arguments.flag("monitor"), speed)
    return actions + supervise(plan, arguments.new_bag(plan.scenario.name)) + [*map(start, fleet)]


def scratch_folder() -> tuple[Path, Any]:
    """Return a folder for generated files, and the action that removes it at the end."""
    folder = Path(tempfile.mkdtemp(prefix="bpmsr_"))
    remove = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))
    return folder, RegisterEventHandler(remove)

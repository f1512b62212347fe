"""A fleet in Gazebo."""

import contextlib
import os
import shlex
import signal
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    GroupAction,
    IncludeLaunchDescription,
    RegisterEventHandler,
    SetEnvironmentVariable,
)
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from bpmsr_ros.errors import InputError
from bpmsr_ros.launching.actions import Launch, literal, require
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.launching.watchdog import must_last
from bpmsr_ros.launching.world import (
    RELEASES,
    adaptations,
    bridge_yaml,
    check_grounded,
    default_release,
    world_sdf,
)
from bpmsr_ros.scenario.names import suggestion

_PARTITIONS = ("GZ_PARTITION", "IGN_PARTITION")


def gazebo(arguments: Arguments) -> list[Any]:
    overrides, scenario = arguments.overrides, arguments.scenario()
    check_grounded(scenario)
    overrides += adaptations(scenario)
    scenario = arguments.scenario(overrides)
    release = arguments.text("gazebo") or default_release()
    if release not in RELEASES:
        raise InputError(f"gazebo:={release}: {suggestion(release, RELEASES)}")
    require("Gazebo", "ros_gz_sim", "ros_gz_bridge")
    keys, endless = arguments.path("keys"), arguments.flag("endless")
    plan = Plan(
        scenario, overrides, keys, endless=endless, sim_time=True, plugins=arguments.plugins
    )
    launch, gui = Launch(arguments, own_clock=True), arguments.flag("gui")
    fleet = launch.whole_fleet(plan)

    world, table = (launch.scratch_folder() / name for name in ("world.sdf", "bridge.yaml"))
    world.write_text(world_sdf(scenario, RELEASES[release]))
    table.write_text(bridge_yaml(scenario, RELEASES[release], launch.prefix))
    launcher = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    # ros_gz_sim hands these to a shell.
    gz_args = f"{'-r' if gui else '-r -s'} {shlex.quote(str(world))}"
    # The shell outlives Ctrl-C, and so ends with Gazebo's own status and not as if it had died.
    # Launch names a process by its first word.
    options = {"gz_args": gz_args, "launch-prefix": "gazebo () { trap : INT; }; gazebo;"}
    simulator = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(launcher)), launch_arguments=options.items()
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": literal(str(table))}],
        output="screen",
    )
    # Two Gazebos on one machine would otherwise share their topics.
    apart = [
        SetEnvironmentVariable(n, launch.prefix.replace("/", "_"))
        for n in _PARTITIONS
        if launch.prefix
    ]

    def is_gazebo(action: Any) -> bool:
        return gz_args in (getattr(action, "process_details", None) or {}).get("cmd", ())

    return [
        *_end_gazebo_too(gz_args),
        must_last(is_gazebo, "Gazebo", may_quit=gui),
        must_last(lambda action: action is bridge, "ros_gz_bridge"),
        *fleet,
        *apart,
        GroupAction([simulator]),
        bridge,
    ]


def _end_gazebo_too(gz_args: str) -> list[Any]:
    """Launch signals only the shell that ros_gz_sim starts, and Gazebo would outlive that."""
    shells: list[int] = []

    def note(event: Any, _: Any) -> None:
        if gz_args in event.cmd:
            shells.append(event.pid)

    def end(*_: Any) -> None:
        for pid in [child for shell in shells for child in _descendants(shell)]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGINT)
        shells.clear()

    return [
        RegisterEventHandler(OnProcessStart(on_start=note)),
        RegisterEventHandler(OnShutdown(on_shutdown=end)),
    ]


def _descendants(ancestor: int) -> list[int]:
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_bytes().rpartition(b")")[2].split()[1])
    family = [ancestor]
    for member in family:
        family += [pid for pid, parent in parents.items() if parent == member]
    return family[1:]

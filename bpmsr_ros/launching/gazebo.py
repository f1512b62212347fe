"""A fleet in Gazebo."""

import contextlib
import os
import shlex
import signal
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription, RegisterEventHandler
from launch.event_handlers import OnProcessStart, OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from bpmsr_ros.errors import InputError
from bpmsr_ros.launching.actions import literal, require, scratch_folder, whole_fleet
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.launching.world import (
    RELEASES,
    adaptations,
    bridge_yaml,
    check_grounded,
    default_release,
    world_sdf,
)
from bpmsr_ros.scenario.names import suggestion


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
    fleet = whole_fleet(arguments, plan)
    flags = "-r" if arguments.flag("gui") else "-r -s"

    folder, cleanup = scratch_folder()
    world, bridge = folder / "world.sdf", folder / "bridge.yaml"
    world.write_text(world_sdf(scenario, RELEASES[release]))
    bridge.write_text(bridge_yaml(scenario, RELEASES[release]))
    launcher = Path(get_package_share_directory("ros_gz_sim"), "launch", "gz_sim.launch.py")
    # ros_gz_sim hands these to a shell.
    options = {"gz_args": f"{flags} {shlex.quote(str(world))}", "on_exit_shutdown": "true"}
    return [
        cleanup,
        *_end_gazebo_too(options["gz_args"]),
        *fleet,
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(launcher)), launch_arguments=options.items()
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": literal(str(bridge))}],
            output="screen",
        ),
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

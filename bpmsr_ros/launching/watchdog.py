"""What the end of a process means for a launch.

A launch's own ``Shutdown`` always gives exit status 0, which a service manager takes for success.
An exception in a handler ends it too, with status 1 and one line.
"""

from collections.abc import Callable
from typing import Any

from launch.actions import RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit, OnProcessIO

from bpmsr_ros.errors import RunError
from bpmsr_ros.launching.processes import ending
from bpmsr_ros.nodes.runtime.spec import OVER
from launch import LaunchContext

_RUNNING = "bpmsr_running"


def must_last(is_it: Callable[[Any], bool], label: str, may_quit: bool = False) -> Any:
    """Fail when a process ends. If it ``may_quit``, as a window may, status 0 is no failure."""

    def on_exit(event: Any, context: LaunchContext) -> Any:
        if context.is_shutdown:
            return None
        if may_quit and event.returncode == 0:
            return Shutdown(reason=f"{label} was closed")
        raise RunError(f"{label} {ending(event.pid, event.returncode)}")

    return RegisterEventHandler(OnProcessExit(target_action=is_it, on_exit=on_exit))


def ends_the_run(supervisor: Any, context: LaunchContext) -> list[Any]:
    """End the launch once every fleet in it is through its rounds. Any other end is a failure."""
    running = context.get_locals_as_dict().get(_RUNNING, set())
    running.add(supervisor)
    context.extend_globals({_RUNNING: running})
    said = bytearray()

    def on_text(event: Any) -> None:
        said[:] = said[-len(OVER) :] + event.text
        if OVER.encode() in said:
            running.discard(supervisor)

    def on_exit(event: Any, context: LaunchContext) -> Any:
        if context.is_shutdown:
            return None
        # It also exits with 0 when a signal asks it to.
        if event.returncode or supervisor in running:
            raise RunError(f"supervisor {ending(event.pid, event.returncode)}")
        return None if running else Shutdown(reason=OVER)

    return [
        RegisterEventHandler(OnProcessIO(target_action=supervisor, on_stderr=on_text)),
        RegisterEventHandler(OnProcessExit(target_action=supervisor, on_exit=on_exit)),
    ]

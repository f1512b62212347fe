"""A process that serves nodes until one is finished or a signal comes."""

import contextlib
import faulthandler
import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bpmsr_ros.nodes.runtime import fast_dds
from bpmsr_ros.nodes.runtime.environment import require_ros

#: Seconds in which a publisher on this network is found.
_DISCOVERY = 4.0
#: Seconds for leaving the network, once the nodes have said their last words.
_SHUTDOWN = 15.0


def run_nodes(build: Callable[[list[Any]], None], ros_args: Sequence[str] | None = None) -> None:
    """Serve the nodes that ``build`` appends, until one is finished or a signal comes."""
    require_ros()
    os.environ.update(fast_dds.settings(os.environ))
    # A crash inside DDS would otherwise leave no trace of where it came from.
    faulthandler.enable(sys.__stderr__ or 2)
    stopping = threading.Event()
    # rclpy's own handler closes the context at once, and then no last message could go out.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from bpmsr_ros.nodes.runtime.spin import spin

    rclpy.init(args=ros_args, signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[Any] = []
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(leave, rclpy.try_shutdown)
        try:
            # A full collection would go through all that is built here, and cost a round its time.
            gc.disable()
            build(nodes)
            gc.freeze()
            gc.enable()
            spin(nodes, lambda: stopping.is_set() or any(node.finished for node in nodes))
        finally:
            for node in nodes:
                cleanup.callback(node.stop)


def leave(job: Callable[[], object], seconds: float = _SHUTDOWN) -> None:
    """End the process, and say where it was, unless ``job`` returns in time.

    Fast DDS can hang for ever as it shuts down while its peers leave. It then holds Python's lock,
    so that neither a signal handler nor a Python thread could step in.
    """
    faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or 2)
    try:
        job()
    finally:
        faulthandler.cancel_dump_traceback_later()


def beside(namespace: str, sim_time: bool = False) -> dict[str, Any]:
    """Return the options of a node that joins the fleet in a namespace, and goes by its clock."""
    import rclpy

    options: dict[str, Any] = {"namespace": namespace}
    if namespace and sim_time:
        # A fleet with a simulator of its own has a clock of its own.
        probe, clock = rclpy.create_node("bpmsr_probe"), f"{namespace}/clock"
        ends = time.monotonic() + _DISCOVERY
        while not (found := probe.count_publishers(clock)) and time.monotonic() < ends:
            time.sleep(0.05)
        probe.destroy_node()
        options["cli_args"] = ["--ros-args", "-r", f"/clock:={clock}"] if found else []
    return options


def as_overrides(parameters: Mapping[str, Any]) -> list[Any]:
    from rclpy.parameter import Parameter

    return [Parameter(name, value=value) for name, value in parameters.items()]

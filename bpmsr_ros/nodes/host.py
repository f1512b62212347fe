"""The executables. Each runs one node; ``bpmsr_host`` runs those that its arguments describe."""

import contextlib
import importlib
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.nodes.environment import require_ros
from bpmsr_ros.nodes.plan import NodeSpec

#: Each executable's class, in the module of the same name.
CLASSES = {
    "bpmsr_node": "BpmsrNode",
    "adversary": "AdversaryNode",
    "topology_manager": "TopologyManager",
    "supervisor": "Supervisor",
    "world": "World",
    "formation": "FormationNode",
    "monitor": "Monitor",
}
#: Given first, it makes the process end when its standard input does, as when its parent is killed.
TIED = "--tied"
#: Nodes in a process up to which each has its parameter services and /rosout, which are dear.
_FEW = 4


def run_nodes(build: Callable[[list[Any]], None], ros_args: Sequence[str] | None = None) -> None:
    """Serve the nodes that ``build`` appends, until one is finished or a signal comes."""
    require_ros()
    stopping = threading.Event()
    # rclpy's own handler closes the context at once, and then no last message could go out.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from bpmsr_ros.nodes.spin import spin

    rclpy.init(args=ros_args, signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[Any] = []
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(rclpy.try_shutdown)
        try:
            build(nodes)
            spin(nodes, lambda: stopping.is_set() or any(node.finished for node in nodes))
        finally:
            for node in nodes:
                cleanup.callback(node.stop)


def as_overrides(parameters: Mapping[str, Any]) -> list[Any]:
    from rclpy.parameter import Parameter

    return [Parameter(name, value=value) for name, value in parameters.items()]


def _node(executable: str, **options: Any) -> Any:
    module = importlib.import_module(f"bpmsr_ros.nodes.{executable}")
    return getattr(module, CLASSES[executable])(**options)


def _main(label: str, build: Callable[[list[Any]], None]) -> int:
    logging.basicConfig(format=f"{label}: %(message)s")
    try:
        run_nodes(build)
    except (InputError, RunError) as error:
        print(f"{label}: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def main() -> int:
    """Run the node that this executable is named for."""
    executable = os.path.basename(sys.argv[0])
    return _main(executable, lambda nodes: nodes.append(_node(executable)))


def host() -> int:
    words = sys.argv[1:]
    specs = [NodeSpec(**json.loads(word)) for word in words if word.startswith('{"executable"')]
    if not specs:
        print(
            "bpmsr_host: error: this is started by `bpmsr run` and the launch files",
            file=sys.stderr,
        )
        return 2
    if words[0] == TIED:
        # The parent has said all there is to say of the scenario's files.
        logging.disable(logging.WARNING)
        threading.Thread(target=_end_with_parent, daemon=True).start()

    def build(nodes: list[Any]) -> None:
        few = len(specs) <= _FEW
        for spec in specs:
            parameters = spec.parameters | (
                {} if few else {"start_type_description_service": False}
            )
            nodes.append(
                _node(
                    spec.executable,
                    namespace=spec.namespace,
                    parameter_overrides=as_overrides(parameters),
                    enable_rosout=few,
                    start_parameter_services=few,
                )
            )

    return _main(specs[0].label, build)


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(5)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(host())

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
from collections.abc import Callable
from typing import Any

from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.nodes.runtime.host import as_overrides, run_nodes
from bpmsr_ros.nodes.runtime.spec import NodeSpec
from bpmsr_ros.nodes.runtime.switchboard import Switchboard

#: Each executable's class, in the module of the same name.
CLASSES = {
    "bpmsr_node": "BpmsrNode",
    "adversary": "AdversaryNode",
    "topology_manager": "TopologyManager",
    "supervisor": "Supervisor",
    "world": "World",
    "formation": "FormationNode",
    "monitor": "Monitor",
    "player": "Player",
}
#: Given first, it makes the process end when its standard input does, as when its parent is killed.
TIED = "--tied"
#: Names the process of the launch, with which this one ends.
LAUNCHER = "BPMSR_LAUNCHER"
#: Nodes in a process up to which each has its parameter services, /rosout and subscriptions.
_FEW = 4


def _node(executable: str, **options: Any) -> Any:
    module = importlib.import_module(f"bpmsr_ros.nodes.{executable}")
    return getattr(module, CLASSES[executable])(**options)


def _main(label: str, build: Callable[[list[Any]], None]) -> int:
    logging.basicConfig(format=f"{label}: %(message)s")
    if (launcher := os.environ.get(LAUNCHER, "")).isdecimal():
        threading.Thread(target=_end_with_launcher, args=[int(launcher)], daemon=True).start()
    try:
        run_nodes(build)
    except (InputError, RunError) as error:
        print(f"{label}: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        # After Ctrl-C, launch sends a second SIGINT, which would kill Python as it shuts down.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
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

    pushed = [word.removeprefix("__ns:=") for word in words if word.startswith("__ns:=")]
    prefix = pushed[0].rstrip("/") if pushed else ""

    def build(nodes: list[Any]) -> None:
        few, shared = len(specs) <= _FEW, Switchboard()
        for spec in specs:
            parameters = spec.parameters | (
                {} if few else {"start_type_description_service": False}
            )
            namespace = f"{prefix}/{spec.namespace}".rstrip("/") or "/"
            nodes.append(
                _node(
                    spec.executable,
                    # A namespace that is pushed on the process would replace each node's own.
                    cli_args=["--ros-args", "-r", f"__ns:={namespace}"],
                    parameter_overrides=as_overrides(parameters),
                    switchboard=None if few else shared,
                    enable_rosout=few,
                    start_parameter_services=few,
                )
            )

    return _main(specs[0].label, build)


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    _end()


def _end_with_launcher(pid: int) -> None:
    """``ros2 launch`` leaves its processes running when it gets SIGTERM, or is killed."""
    with contextlib.suppress(ProcessLookupError):
        while True:
            os.kill(pid, 0)
            time.sleep(0.25)
    _end()


def _end() -> None:
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(5)
    os._exit(1)


if __name__ == "__main__":
    sys.exit(host())

"""A second DDS participant for a node with very many subscriptions.

Fast DDS offers each message that arrives to every subscription of its participant, and drops what
comes while its queue is full. Spreading them over several participants eases both.
"""

import contextlib
import os
import threading
from pathlib import Path

from rclpy.context import Context

from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.host import as_overrides, leave
from bpmsr_ros.nodes.runtime.spin import spin


def give_way() -> None:
    """Let other sessions' processes go first, if this one has a session to itself.

    Linux shares the cores among sessions before it looks at what ``nice`` says.
    """
    if os.getsid(0) == os.getpid():
        with contextlib.suppress(OSError):
            Path("/proc/self/autogroup").write_text("5")


class Annex:
    """Subscribe on ``node``, and then ``open``. The callbacks come from a thread of its own."""

    def __init__(self, owner: SteadyNode, number: int) -> None:
        context = Context()
        context.init(initialize_logging=False, domain_id=owner.context.get_domain_id())
        name = f"_{owner.get_name()}_{number}"
        self.node = SteadyNode(
            name,
            context=context,
            namespace=owner.get_namespace(),
            cli_args=["--ros-args", "-r", f"__node:={name}"],
            parameter_overrides=as_overrides({"use_sim_time": False}),
            enable_rosout=False,
            start_parameter_services=False,
        )
        self.node.urgent = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def open(self) -> None:
        self._thread.start()

    def check(self) -> None:
        """Raise what a callback has raised, such as for a full disk."""
        if self._failure:
            raise self._failure

    def close(self) -> None:
        self.node.finished = True
        self._thread.join()
        leave(self.node.context.try_shutdown)

    def _serve(self) -> None:
        try:
            spin([self.node], lambda: self.node.finished)
        except Exception as error:
            self._failure = error

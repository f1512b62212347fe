"""Live positions for fleet.py: 100 robots in a line, a metre apart, and every tenth travelling.

A traveller meets a new robot every few seconds, so subscriptions come and go throughout.
"""

import math
import time
from typing import Any

from geometry_msgs.msg import PoseStamped

from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.host import run_nodes


def build(nodes: list[Any]) -> None:
    node = SteadyNode("poses")
    outs = {n: node.create_publisher(PoseStamped, f"robot_{n}/pose", 1) for n in range(1, 101)}

    def publish() -> None:
        message = PoseStamped()
        for n, out in outs.items():
            travel = 6 * math.sin(time.monotonic() / 15) if n % 10 == 0 else 0.0
            message.pose.position.x = n + travel
            out.publish(message)

    node.every(0.2, publish)
    nodes.append(node)


if __name__ == "__main__":
    run_nodes(build, ["--ros-args", "--disable-external-lib-logs"])

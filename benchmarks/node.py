"""One robot's process: its CPU time a round as the fleet grows, and its memory over 10,000 rounds.

The robot hears six leaders, which run in another process. The rest of the fleet is on the same
domain and keeps its rounds too, but out of this robot's hearing.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measuring import finish, fleet, target, write

from bpmsr_ros import load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.nodes.executables import TIED
from bpmsr_ros.nodes.runtime.environment import localhost_only, own_domain


@contextlib.contextmanager
def running(robots: int, period: float) -> Iterator[int]:
    """Yield the process id of robot_7, once the fleet has settled."""
    links = [[a, 7] for a in range(1, 7)]
    links += [[a, b] for b in range(14, robots + 1) for a in range(b - 6, b)]
    document = fleet(robots, period=period, adversaries={}, topology={"graphs": [links]})
    with (
        tempfile.TemporaryDirectory() as folder,
        own_domain() as domain,
        contextlib.ExitStack() as stack,
    ):
        plan = Plan(load_scenario(write(document, Path(folder, "s.yaml"))), start=0.0, endless=True)
        others = [
            spec for name in plan.scenario.names if name != "robot_7" for spec in plan.robot(name)
        ]
        env = os.environ | localhost_only(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        for specs in ([plan.node("topology_manager"), *others], plan.robot("robot_7")):
            command = [
                sys.executable,
                "-m",
                "bpmsr_ros.nodes.executables",
                TIED,
                *(s.as_argument() for s in specs),
            ]
            process = subprocess.Popen(
                command, env=env, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
        time.sleep(8 + robots / 10)
        yield process.pid
        assert process.poll() is None


def cpu_seconds(pid: int) -> float:
    return (
        sum(int(f.read_text().split()[0]) for f in Path(f"/proc/{pid}/task").glob("*/schedstat"))
        / 1e9
    )


def megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    costs = []
    for robots in (10, 100):
        with running(robots, 0.2) as pid:
            before = cpu_seconds(pid)
            time.sleep(100 * 0.2)
            costs.append((cpu_seconds(pid) - before) / 100)
        print(f"in a fleet of {robots}: {costs[-1] * 1e3:.2f} ms of CPU a round", flush=True)
    target("cost of ten times the fleet", costs[1] / costs[0], most=1.5)
    with running(7, 0.01) as pid:
        before = megabytes(pid)
        time.sleep(10_000 * 0.01)
        print(f"memory over 10,000 rounds: from {before:.1f} MB to {megabytes(pid):.1f} MB")
        target("the one over the other", megabytes(pid) / before, most=1.02)
    finish()


if __name__ == "__main__":
    main()

"""Packets and bytes that a signed fleet in ``heard`` mode sends, counted on each robot's interface.

Each robot is a process in a network namespace of its own, on a bridge that leads nowhere else.
"""

import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from measuring import BPMSR, finish, target, write

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from faults.hosts import Hosts, must, why_not

from bpmsr_ros import analyze, load_scenario
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.scenario.keys import generate_keys
from support.ros import Child

PERIOD = 0.5
#: Seconds for the processes to start, for discovery to end, and for counting.
STARTING, SETTLING, COUNTING = 1.2, 20, 15


def sent(fleet: list[Child]) -> tuple[float, int, int]:
    """Return the time, and the packets and bytes that have left the robots."""
    packets = size = 0
    for child in fleet:
        if child.process.poll() is not None:
            raise ChildProcessError(
                f"a robot ended with status {child.process.returncode}:\n{child.log}"
            )
        lines = Path(f"/proc/{child.process.pid}/net/dev").read_text().splitlines()
        numbers = next(line for line in lines if "eth0:" in line).partition(":")[2].split()
        packets, size = packets + int(numbers[9]), size + int(numbers[8])
    return time.monotonic(), packets, size


def measure(robots: int, algorithm: str, most: int | None) -> float:
    """Print a row, and return the packets a round."""
    start = time.time() + 5 + STARTING * robots
    document = {
        "max_adversaries": 1,
        "algorithm": algorithm,
        "period": PERIOD,
        "tolerance": 0.05,
        "leaders": "1..4",
        "followers": f"5..{robots}",
        "initial": {"uniform": [-9, 9]},
        "reference": {"steps": {0: [3, 4]}},
        "topology": {"heard": True, "max_neighbors": most},
    }
    scenario = load_scenario(write(document, Path("fleet.yaml")))
    generate_keys(Path("keys"), scenario.names)
    plan = Plan(scenario, keys=Path("keys"), start=round(start), endless=True, run="")
    # The default discovery, whose multicast stays on the bridge; and no shared memory.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("ROS_LOCAL", "ROS_AUTO"))}
    env |= {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_DOMAIN_ID": "0", "ROS_HOME": os.getcwd()}
    with Hosts([*scenario.names, "operator"]) as hosts:
        fleet = [Child(plan.robot(name, "heard"), env, hosts.on(name)) for name in scenario.names]
        for child in fleet:
            hosts.callback(child.end, signal.SIGKILL)
        time.sleep(max(start - time.time(), 0) + SETTLING)
        before = sent(fleet)
        time.sleep(COUNTING)
        seconds, packets, size = (b - a for a, b in zip(before, sent(fleet), strict=True))
        words = ["doctor", "fleet.yaml", "--keys", "keys", "--json"]
        told = json.loads(must(*hosts.on("operator"), *BPMSR, *words, env=env))
        recorder = Child([plan.node("supervisor", bag="bag")], env, hosts.on("operator"))
        time.sleep(10)
        recorder.end()
    rounds, converged = seconds / PERIOD, len(analyze("bag")["converged"])
    print(
        f"| {robots} | `{algorithm}` | {most or '-'} | {packets / rounds:,.0f} | "
        f"{size / rounds / 1000:,.0f} kB | {told['packets_per_second'] * PERIOD:,.0f} and "
        f"{told['bytes_per_second'] * PERIOD / 1000:,.0f} kB |",
        flush=True,
    )
    target("followers that converged", converged, least=robots - 4)
    return packets / rounds


def main() -> None:
    if reason := why_not():
        print(f"air time is not measured: this machine {reason}")
        return
    fleets = [(n, "bp-msr", most) for n in (8, 16, 24) for most in (None, 6)]
    packets = {}
    print("| Robots | Algorithm | `max_neighbors` | Packets | Bytes | By `doctor` |")
    for fleet in [*fleets, (24, "certified", 6), (24, "relayed", 6)]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            packets[fleet] = measure(*fleet)
    whole, bounded = packets[24, "bp-msr", None], packets[24, "bp-msr", 6]
    target("24 robots: packets with the bound over those without", bounded / whole, most=1 / 3)
    each = (bounded / 20) / (packets[8, "bp-msr", 6] / 4)
    target("packets for each follower, at 24 robots over at 8", each, most=1.5)
    finish()


if __name__ == "__main__":
    main()

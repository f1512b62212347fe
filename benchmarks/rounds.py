"""Messages a round and the shortest period: one activation against the paper's f iterations.

Both run the same chain with honest robots, in two processes, on the same DDS. A period holds if
99% of what is due arrives in its round. Ours also carries neighbour lists, estimates and reports.
It is measured once more under ``bpmsr run``, which adds the recorder.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measuring import bpmsr, chain, finish, target, write

from bpmsr_ros.nodes.runtime.environment import localhost_only, own_domain
from bpmsr_ros.recordings.bags.reader import open_bag

#: Seconds that a period must hold for.
DURATION = 4
#: Each period that is tried is this part of the one before.
STEP = 0.9


def recorded(path: Path, robots: int, period: float) -> float | None:
    """Return the protocol's messages a round, or None if the period does not hold."""
    rounds = round(DURATION / period)
    with tempfile.TemporaryDirectory() as out:
        words = "run", path, "--period", period, "--rounds", rounds, "--processes", 2, "--out", out
        try:
            result = bpmsr(*words)
        except SystemExit as failure:
            # A fleet that is late may skip its last rounds.
            if "the run ended after" not in str(failure):
                raise
            return None
        with open_bag(result["bag"]) as bag:
            topics = [name for name in bag.topics if name.endswith(("/activation", "/state"))]
            sent = sum(msg.position[0] >= 0 for _, _, msg in bag.messages(topics))
    return sent / rounds if (result["on_time"] or 0) >= 0.99 else None


def bare(program: str, path: Path, robots: int, period: float) -> float | None:
    rounds = round(DURATION / period)
    names = [f"robot_{number}" for number in range(1, robots + 1)]
    with tempfile.TemporaryDirectory() as name, own_domain() as domain:
        folder, script = Path(name), Path(__file__).with_name(program)
        env = os.environ | localhost_only(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        command = [sys.executable, *map(str, (script, path, period, rounds, folder))]
        halves = (names[: robots // 2], names[robots // 2 :])
        processes = [subprocess.Popen(command + half, env=env) for half in halves]

        def await_files(ending: str) -> None:
            while len(list(folder.glob(ending))) < robots:
                assert all(process.poll() is None for process in processes)
                time.sleep(0.3)

        try:
            await_files("*.ready")
            (folder / "soon").write_text(str(time.time() + 1))
            (folder / "soon").rename(folder / "start")
            await_files("*.json")
        finally:
            for process in processes:
                process.terminate()
                process.wait()
        results = [json.loads(file.read_text()) for file in folder.glob("*.json")]
    held = sum(result["completed"] for result in results) >= 0.99 * robots * rounds
    return sum(result["sent"] for result in results) / rounds if held else None


def shortest(run: Callable[[float], float | None], period: float) -> tuple[float, float]:
    """Return the shortest period that holds, and its messages a round. Each gets two tries."""
    while not (messages := run(period) or run(period)):
        period /= STEP
    while fewer := run(period * STEP) or run(period * STEP):
        period, messages = period * STEP, fewer
    return period, messages


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for robots in (10, 30):
            document = chain(robots, adversaries={})
            document["topology"]["graphs"][0] = [
                [a, b] for a, b in document["topology"]["graphs"][0] if a < b
            ]
            path = write(document, Path(folder, "chain.yaml"))
            trials = {
                "as written": (partial(bare, "literal_node.py"), robots * (robots - 5) * 1e-4),
                "ours": (partial(bare, "our_node.py"), robots * 0.0005),
                "ours, recorded": (recorded, robots * 0.0008),
            }
            periods = {}
            for label, (run, guess) in trials.items():
                periods[label], messages = shortest(partial(run, path, robots), guess)
                found = f"{messages:.0f} messages a round, every {periods[label] * 1e3:.1f} ms"
                print(f"{robots} robots, {label}: {found}", flush=True)
    target("times shorter at 30 robots", periods["as written"] / periods["ours"], least=5)
    finish()


if __name__ == "__main__":
    main()

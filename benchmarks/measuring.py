"""What the benchmarks share: timing, the fleets they run, and a line for each target."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

BPMSR = [sys.executable, "-m", "bpmsr_ros"]
_missed: list[str] = []


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the least of several timings, in seconds: noise only ever adds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def target(what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
    met = least <= value <= most
    bound = f"at least {least:g}" if least else f"at most {most:g}"
    print(f"{'ok    ' if met else 'MISSED'} {what}: {value:.4g} ({bound})", flush=True)
    if not met:
        _missed.append(what)


def finish() -> None:
    sys.exit(1 if _missed else 0)


def fleet(robots: int, **keys: Any) -> dict[str, Any]:
    """Return a scenario with F = 1, whose last robot tells each receiver another lie."""
    return {
        "max_adversaries": 1,
        "leaders": "1..6",
        "followers": f"7..{robots}",
        "adversaries": {robots: {"attack": "sine"}},
        "initial": {"uniform": [-1000, 1000]},
        "reference": {"steps": {0: 250}},
    } | keys


def chain(robots: int, **keys: Any) -> dict[str, Any]:
    """Each follower hears the six robots before it, which is the longest way for a round."""
    links = [[a, b] for b in range(7, robots + 1) for a in range(b - 6, b)]
    links += [[robots, b] for b in range(7, robots, 10)]
    return fleet(robots, topology={"graphs": [links]}, **keys)


def write(document: dict[str, Any], path: Path) -> Path:
    path.write_text(yaml.safe_dump(document))
    return path


def bpmsr(*words: object) -> dict[str, Any]:
    done = subprocess.run([*BPMSR, *map(str, words), "--json"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return dict(json.loads(done.stdout))

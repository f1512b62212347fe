"""The readers of logs, at ten times the size: time and memory must grow no faster than that.

Name some rows on the command line to run only those.
"""

import gc
import math
import statistics
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
from measuring import finish, target

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from bpmsr_ros import load_scenario
from bpmsr_ros.errors import InputError, quiet
from bpmsr_ros.recordings.sources import read_samples
from support import logs

REPEATS = 5
ROBOTS = 10
#: Writes a log of about so many samples into a folder, and returns its topology.
Writer = Callable[[Path, int], dict[str, Any]]


def table(shape: str, folder: Path, samples: int) -> dict[str, Any]:
    files, keys = logs.SHAPES[shape]
    return {"positions": logs.write(files(logs.flight(samples // ROBOTS, ROBOTS)), folder), **keys}


def many_robots(shape: str, folder: Path, samples: int) -> dict[str, Any]:
    """Ten times the columns, or the files."""
    return {
        "positions": logs.write(logs.SHAPES[shape][0](logs.flight(100, samples // 100)), folder)
    }


def events(folder: Path, samples: int) -> dict[str, Any]:
    lines = (
        f"{k / 10} CONN 1 {2 + k % 9} {'down' if k // 9 % 2 else 'up'}\n"
        for k in range(2 * samples)
    )
    return {"contacts": logs.write({"events.txt": "".join(lines)}, folder)}


def bag(kind: str, folder: Path, samples: int) -> dict[str, Any]:
    ros, points = logs.Messages(ros1=kind == "ROS 1"), logs.flight(samples // ROBOTS, ROBOTS)
    if kind == "named poses":
        names = [f"robot_{robot + 1}" for robot in range(ROBOTS)]
        poses = (ros.named(dict(zip(names, step, strict=True))) for step in points.tolist())
        rows = ((k * logs.STEP, "/poses", each) for k, each in enumerate(poses))
        return {"positions": ros.record(folder / "log", rows), "topics": "/poses"}
    rows = logs.messages(points, "/robot_{}/fix", lambda point: ros.fix(logs.degrees(point)))
    return {"positions": ros.record(folder / "log", rows), "topics": "/{robot}/fix"}


def graph(save: Callable[..., None], folder: Path, samples: int) -> dict[str, Any]:
    folder.mkdir()
    save(nx.gnm_random_graph(1000, samples, seed=0, directed=True), folder / "graph")
    return {"graphs": {"file": str(folder / "graph"), "directed": True}}


#: Each row's writer, and the samples in the smaller of its two logs.
ROWS: dict[str, tuple[Writer, int]] = {
    **{shape: (partial(table, shape), 2000) for shape in logs.SHAPES if "label" not in shape},
    "wide, by its robots": (partial(many_robots, "wide"), 2000),
    "gps, by its files": (partial(many_robots, "gps"), 1000),
    "link events": (events, 1000),
    **{f"bag, {kind}": (partial(bag, kind), 1000) for kind in ("ROS 1", "ROS 2", "named poses")},
    "edge list": (partial(graph, nx.write_edgelist), 10_000),
    "GraphML": (partial(graph, nx.write_graphml), 1000),
}


def read(topology: dict[str, Any]) -> int:
    scenario = load_scenario(logs.scenario(topology, leaders=[0, 1], followers="2..999"))
    graphs = scenario.topology.graphs
    return len(graphs[0].senders if graphs else read_samples(scenario).times)


def seconds(topology: dict[str, Any], reads: int) -> float:
    """Return the processor time of one read, which other work disturbs less than the clock's."""
    began = time.process_time()
    for _ in range(reads):
        read(topology)
    return (time.process_time() - began) / reads


def megabytes(topology: dict[str, Any], samples: int) -> float:
    """Return the most that Python and NumPy held at once."""
    tracemalloc.start()
    try:
        found, peak = read(topology), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    if not math.isclose(found, samples, rel_tol=0.01):
        raise InputError(f"read {found:,} samples of {samples:,}")
    return peak / 1e6


def measure(name: str, folder: Path) -> None:
    write, samples = ROWS[name]
    small, large = write(folder / "small", samples), write(folder / "large", 10 * samples)
    read(small)  # which imports what it needs
    # Or else only the large log pays for the collector's walks through all those modules.
    gc.collect()
    gc.freeze()
    memory = megabytes(small, samples), megabytes(large, 10 * samples)
    # In turns and for equally long, so that both sizes meet the same noise.
    turns = [(seconds(small, 10), seconds(large, 1)) for _ in range(REPEATS)]
    long, growth = min(b for _, b in turns), statistics.median(b / a for a, b in turns)
    print(f"{name}: {10 * samples:,} samples take {long:.2f} s and {memory[1]:.1f} MB")
    target("time of ten times the size", growth, most=13)
    target("memory of ten times the size", memory[1] / memory[0], most=11)


def main() -> None:
    if unknown := [name for name in sys.argv[1:] if name not in ROWS]:
        sys.exit(f"there is no row {unknown[0]!r}; choose from {list(ROWS)}")
    for name in sys.argv[1:] or ROWS:
        with tempfile.TemporaryDirectory() as folder, quiet():
            try:
                measure(name, Path(folder))
            except Exception as error:  # the other rows are still worth having
                target(f"{name}: failures ({error!r})", 1, most=0)
    finish()


if __name__ == "__main__":
    main()

"""Seeds against scenario keys, in parallel, into a CSV file that survives an interruption."""

import contextlib
import csv
import io
import itertools
import json
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.recordings.sources import open_source, read_samples
from bpmsr_ros.results.outcome import check_history
from bpmsr_ros.scenario.load import change, dump_scenario
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.run import simulate
from bpmsr_ros.topology.samples import Samples

VERSION = 1
MAX_RUNS = 1_000_000
METRICS = ("converged_share", "settling_rounds", "unsafe_share", "active_share", "worst_error")

Row = dict[str, str]


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    axes: Mapping[str, Sequence[Any]]  # each key's values
    seeds: range
    signed: bool = False

    @property
    def columns(self) -> list[str]:
        return [*self.axes, "seed", *METRICS]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values())) * len(self.seeds)

    def points(self) -> list[dict[str, Any]]:
        """Return every combination of values, each checked before any is run."""
        if self.size > MAX_RUNS:
            raise InputError(f"the sweep has more than the limit of {MAX_RUNS:,} runs")
        combinations = itertools.product(*self.axes.values())
        points = [dict(zip(self.axes, values, strict=True)) for values in combinations]
        for point in points:
            check_history(change(self.scenario, point | {"seed": self.seeds[-1]}))
        return points


def cell(value: Any) -> str:
    """Write a value for a CSV file, so that no spreadsheet takes text for a formula."""
    if not isinstance(value, str):
        return json.dumps(value)
    return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def run_sweep(
    sweep: Sweep,
    folder: Path,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> list[Row]:
    """Run what ``folder`` does not hold yet, and return this sweep's rows in order."""
    tasks: dict[tuple[str, ...], tuple[Any, ...]] = {}
    traces: dict[str, Samples | None] = {}
    for point in sweep.points():
        varied = change(sweep.scenario, point)
        # Each trace is read here, once, so that a cluster needs no shared disk.
        t = varied.topology
        trace = repr((t.kind, t.files, t.columns, t.units, t.topics))
        if trace not in traces:
            traces[trace] = read_samples(varied) if t.files else None
        for seed in sweep.seeds:
            key = (*map(cell, point.values()), str(seed))
            tasks[key] = (key, varied, seed, traces[trace], sweep.signed)

    with _backend(scheduler):
        path, rows = folder / "sweep.csv", _resume(sweep, folder)
        todo = [joblib.delayed(_run)(*task) for key, task in tasks.items() if key not in rows]
        with path.open("a", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            for done, (key, metrics) in enumerate(_results(todo, jobs), len(tasks) - len(todo) + 1):
                writer.writerow([*key, *metrics])
                file.flush()
                rows[key] = [*key, *metrics]
                progress(done)
    return [dict(zip(sweep.columns, rows[key], strict=True)) for key in tasks]


def _run(
    key: tuple[str, ...], varied: Scenario, seed: int, samples: Samples | None, signed: bool
) -> tuple[tuple[str, ...], list[str]]:
    scenario = change(varied, {"seed": seed})
    logging.disable(logging.WARNING)
    try:
        outcome = simulate(
            scenario, open_source(scenario, samples) if samples else None, signed=signed
        )
    finally:
        logging.disable(logging.NOTSET)
    followers, settling = scenario.is_normal_follower, outcome.settling[outcome.is_converged]
    count = max(int(followers.sum()), 1)
    metrics = (
        len(settling) / count,
        np.median(settling) if len(settling) else None,
        len(outcome.escaped) / count,
        outcome.active[:, followers].sum() / count / outcome.rounds,
        outcome.error[followers].max(initial=0),
    )
    return key, ["" if value is None else repr(float(value)) for value in metrics]


def _results(todo: list[Any], jobs: int) -> Iterator[Any]:
    if tuple(map(int, joblib.__version__.split(".")[:2])) >= (1, 4):
        yield from joblib.Parallel(jobs, return_as="generator_unordered")(todo)
        return
    # The joblib of Humble and Jazzy returns only whole lists.
    with joblib.Parallel(jobs) as parallel:
        size = 4 * joblib.effective_n_jobs(jobs)
        for first in range(0, len(todo), size):
            yield from parallel(todo[first : first + size])


@contextlib.contextmanager
def _backend(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise RunError("--scheduler needs Dask: `pip install '.[dask]'` in a checkout") from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client, joblib.parallel_backend("dask"):
        yield


def _resume(sweep: Sweep, folder: Path) -> dict[tuple[str, ...], list[str]]:
    """Return the finished runs in ``folder``, or prepare it. Another sweep's is left untouched."""
    manifest, table = folder / "sweep.json", folder / "sweep.csv"
    identity = {"version": VERSION, "columns": sweep.columns, "signed": sweep.signed}
    text = json.dumps(identity | {"scenario": dump_scenario(sweep.scenario)}, indent=1)
    if table.exists() and (not manifest.is_file() or manifest.read_bytes() != text.encode()):
        raise InputError(f"{folder}: holds the results of another sweep; choose another --out")
    if not table.exists():
        folder.mkdir(parents=True, exist_ok=True)
        manifest.write_text(text)
        table.write_text(",".join(map(cell, sweep.columns)) + "\n", encoding="utf-8")
    content = table.read_bytes()
    whole = content[: content.rfind(b"\n") + 1]
    rows = list(csv.reader(io.StringIO(whole.decode("utf-8-sig", errors="replace"))))
    width = len(sweep.columns)
    if not rows or any(len(row) != width for row in rows if row):
        raise InputError(f"{table}: was changed since the sweep wrote it; choose another --out")
    if whole != content:
        # A kill cut the last row short.
        with table.open("r+b") as file:
            file.truncate(len(whole))
    return {tuple(row[: width - len(METRICS)]): row for row in rows[1:] if row}


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Return the mean and the half-width of its 95% confidence interval, by Student's t."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return (values[0] if values else math.nan), math.nan
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def aggregate(
    rows: Sequence[Row], keys: Sequence[str]
) -> dict[tuple[str, ...], dict[str, tuple[float, float]]]:
    """Return each metric's mean and interval over the seeds, for each combination of values."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return {
        point: {m: interval([float(row[m]) for row in group if row[m]]) for m in METRICS}
        for point, group in groups.items()
    }

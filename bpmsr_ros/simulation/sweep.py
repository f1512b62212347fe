"""Seeds against scenario keys, in parallel."""

import contextlib
import itertools
import logging
import math
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bpmsr_ros.errors import InputError, RunError, quiet
from bpmsr_ros.recordings.sources import open_source, read_samples
from bpmsr_ros.results.metrics import METRICS, MOTION_METRICS, Row, metrics
from bpmsr_ros.results.outcome import check_history
from bpmsr_ros.scenario.fingerprints import tuning
from bpmsr_ros.scenario.load import change, dump_scenario
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.aside import aside
from bpmsr_ros.simulation.run import simulate
from bpmsr_ros.simulation.shipping import pack, unpack
from bpmsr_ros.simulation.sweep_folder import SweepFolder, cell, columns_in
from bpmsr_ros.simulation.together import room_for, simulate_together
from bpmsr_ros.topology.samples import Samples

MAX_RUNS = 1_000_000
#: Numbers of history that take less time to work out than workers take to start.
_SMALL = 1_500_000

Key = tuple[str, ...]
Result = tuple[Key, dict[str, float | None] | InputError]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweep:
    scenario: Scenario
    axes: Mapping[str, Sequence[Any]]  # each key's values
    seeds: range
    signed: bool = False
    #: It goes on from a folder that the first release began for moving robots, in the same way.
    is_old: bool = False

    @property
    def metrics(self) -> tuple[str, ...]:
        return METRICS + (MOTION_METRICS if self.scenario.formation and not self.is_old else ())

    @property
    def columns(self) -> list[str]:
        return [*self.axes, "seed", *self.metrics]

    @property
    def size(self) -> int:
        return math.prod(map(len, self.distinct().values())) * len(self.seeds)

    def distinct(self) -> dict[str, list[Any]]:
        """Return each key's values, without repeats."""
        try:
            return {k: [*{cell(v): v for v in values}.values()] for k, values in self.axes.items()}
        except TypeError:
            raise InputError("a sweep varies numbers, text, lists and dicts only") from None

    def points(self) -> list[dict[str, Any]]:
        """Return every combination of values, each checked before any is run."""
        if "seed" in self.axes:
            raise InputError("seed cannot be varied: seeds always vary; say how many with --seeds")
        if self.size > MAX_RUNS:
            raise InputError(f"the sweep has more than the limit of {MAX_RUNS:,} runs")
        combinations = itertools.product(*self.distinct().values())
        points = [dict(zip(self.axes, values, strict=True)) for values in combinations]
        for point in points:
            check_history(change(self.scenario, point | {"seed": self.seeds[-1]}))
        return points


@dataclass(frozen=True)
class _Point:
    """One combination of values, with all that a worker needs to run seeds of it."""

    key: Key
    packed: bytes
    samples: Samples | None
    signed: bool
    room: int  # seeds that run together
    work: float  # numbers of history in a run, if that says how long it takes


def as_begun(sweep: Sweep, folder: Path | None) -> Sweep:
    """Return the sweep as ``folder`` has it, so that new runs are like those that it holds."""
    old = replace(sweep, is_old=True)
    if folder is None or not sweep.scenario.formation or columns_in(folder) != old.columns:
        return sweep
    _log.warning(
        "%s: was begun before robots kept their links, and goes on with keep_links: false and its "
        "own columns; choose another --out for today's motion",
        folder,
    )
    return old


def run_sweep(
    sweep: Sweep,
    folder: Path | None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: Callable[[int], None] = lambda done: None,
    meanwhile: Callable[[], None] | None = None,
) -> list[Row]:
    """Run what ``folder`` does not hold yet, and return this sweep's rows in order.

    A sweep that is too small for workers may call ``meanwhile`` while it runs.
    """
    points: dict[Key, _Point] = {}
    traces: dict[str, Samples | None] = {}
    plugins: dict[str, str] = {}
    for point in sweep.points():
        varied = change(
            sweep.scenario, point | ({"formation.keep_links": False} if sweep.is_old else {})
        )
        for code in [kind.code for kind in varied.plugins]:  # type: ignore[union-attr]
            plugins[code.title] = f"{code.fingerprint}-{tuning(code.function)}"
        # Each trace is read here, once, so that a cluster needs no shared disk.
        t, packed = varied.topology, pack(varied)
        trace = repr((t.kind, t.files, t.columns, t.units, t.topics))
        if trace not in traces:
            traces[trace] = read_samples(varied) if t.files else None
        key = tuple(map(cell, point.values()))
        room = room_for(varied)
        work = varied.rounds * varied.initial.size if room > 1 else math.inf
        points[key] = _Point(key, packed, traces[trace], sweep.signed, room, work)
    keys = [(*key, str(seed)) for key in points for seed in sweep.seeds]

    with _backend(scheduler), contextlib.ExitStack() as stack:
        kept = None
        if folder is not None:
            identity = {"columns": sweep.columns, "signed": sweep.signed}
            kept = SweepFolder(
                folder, identity | {"scenario": dump_scenario(sweep.scenario)}, plugins
            )
        rows = {tuple(row[: len(sweep.axes) + 1]): row for row in (kept.rows if kept else ())}
        todo = []
        for key, each in points.items():
            seeds = [seed for seed in sweep.seeds if (*key, str(seed)) not in rows]
            todo += [(each, seeds[i : i + each.room]) for i in range(0, len(seeds), each.room)]
        if jobs < 0 and not scheduler and sum(p.work * len(s) for p, s in todo) <= _SMALL:
            batches = aside([partial(_run, *batch) for batch in todo], meanwhile)
        else:
            batches = _results(todo, jobs)
        stack.callback(batches.close)
        results, held = itertools.chain.from_iterable(batches), sum(key in rows for key in keys)
        for done, (key, found) in enumerate(results, held + 1):
            if isinstance(found, InputError):
                which = [f"{k}={v}" for k, v in zip(sweep.columns, key, strict=False)]
                raise InputError(f"{found}, with {' '.join(which)}")
            values = [found.get(name) for name in sweep.metrics]
            rows[key] = [*key, *("" if value is None else repr(value) for value in values)]
            if kept:
                kept.add(rows[key])
            progress(done)
    return [dict(zip(sweep.columns, rows[key], strict=True)) for key in keys]


def _run(point: _Point, seeds: list[int]) -> list[Result]:
    """Bad input is returned and not raised, since a Dask worker would log it a second time."""
    keys = [(*point.key, str(seed)) for seed in seeds]
    try:
        # What a plug-in prints must not get into the command's JSON.
        with quiet(), contextlib.redirect_stdout(sys.stderr):
            scenario = unpack(point.packed)
            if point.room > 1:
                outcomes = simulate_together(scenario, seeds, point.samples, point.signed)
            else:
                scenario = change(scenario, {"seed": seeds[0]})
                source = open_source(scenario, point.samples) if point.samples else None
                outcomes = [simulate(scenario, source, signed=point.signed)]
            return list(zip(keys, map(metrics, outcomes), strict=True))
    except InputError as error:
        return [(keys[0], InputError(str(error)))]


def _results(
    batches: list[tuple[_Point, list[int]]], jobs: int
) -> Generator[list[Result], None, None]:
    import joblib

    todo = [joblib.delayed(_run)(*batch) for batch in batches]
    if tuple(map(int, joblib.__version__.split(".")[:2])) >= (1, 4):
        with warnings.catch_warnings():
            # It remarks on the runs that a failure leaves unread.
            warnings.filterwarnings("ignore", module="joblib")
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
    import joblib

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

"""The commands as functions. Each takes a scenario, or its name or path, and changes to it."""

import itertools
import os
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from bpmsr_ros.analysis import check as checking
from bpmsr_ros.api.outcome import Outcome, public
from bpmsr_ros.api.scenarios import Given, as_reference, load_scenario
from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario import load
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation import compare as comparing
from bpmsr_ros.simulation import run

Place = str | os.PathLike[str]


class Analysis(dict[str, Any]):
    """What ``bpmsr analyze --json`` prints. ``outcome`` is the run, or None without a fleet."""

    outcome: Outcome | None = None


def simulate(scenario: Given, *, signed: bool = False, **changes: Any) -> Outcome:
    """Run a scenario without ROS. ``changes`` replace keys, as in ``algorithm="certified"``."""
    return public(run.simulate(load_scenario(scenario, changes), signed=signed))


def check(
    scenario: Given, *, remedy: bool = True, signed: bool = False, **changes: Any
) -> dict[str, Any]:
    """Return what ``bpmsr check --json`` prints."""
    return checking.check(load_scenario(scenario, changes), remedy, signed).summary()


def compare(
    scenario: Given,
    algorithms: str | Iterable[str] | None = None,
    *,
    signed: bool = False,
    **changes: Any,
) -> dict[str, Outcome]:
    """Return the outcome under each algorithm: ``NAME``, or ``NAME:WINDOW``. By default, all."""
    words = algorithms.split(",") if isinstance(algorithms, str) else algorithms
    words = None if words is None else list(words)
    if words is not None and not all(isinstance(word, str) for word in words):
        raise InputError("algorithms: expected names, such as ['bp-msr', 'certified']")
    group = comparing.variants(load_scenario(scenario, changes), words)
    return {label: public(found) for label, found in comparing.compare(group, signed).items()}


def sweep(
    scenario: Given,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 20,
    out: Place | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    signed: bool = False,
    **changes: Any,
) -> list[dict[str, Any]]:
    """Simulate every combination of the values in ``vary`` on ``seeds`` seeds, in parallel.

    Returns a row for each run, as in ``sweep.csv``. With ``out``, that file is kept there, and the
    runs that it holds are not made again.
    """
    from bpmsr_ros.simulation.sweep import Sweep, as_begun, run_sweep

    base, axes = load_scenario(scenario, changes), {}
    if not isinstance(vary, Mapping | None):
        raise InputError("vary: expected a dict, such as {'radius': [3, 4, 5]}")
    for key, values in (vary or {}).items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            values = [values]
        if key == "reference":
            values = [as_reference(value, base.settings.dimension) for value in values]
        axes[key] = [load.plain(value) for value in values]
        if not axes[key]:
            raise InputError(f"vary: {key} has no values")
    if not (isinstance(seeds, Integral) and seeds > 0):
        raise InputError(f"seeds: expected how many, such as 20, not {seeds!r:.60}")
    if not (isinstance(jobs, Integral) and jobs):
        raise InputError(f"jobs: expected how many, or -1 for all cores, not {jobs!r:.60}")
    folder = None if out is None else Path(out).expanduser()
    plan = as_begun(Sweep(base, axes, range(base.seed, base.seed + seeds), signed), folder)
    rows = run_sweep(plan, folder, jobs, scheduler)
    runs = itertools.product(*plan.distinct().values(), plan.seeds)
    return [
        dict(zip([*axes, "seed"], values, strict=True))
        | {metric: float(row[metric]) if row[metric] else None for metric in plan.metrics}
        for values, row in zip(runs, rows, strict=True)
    ]


def analyze(bag: Place, *, scenario: Given | None = None, keys: Place | None = None) -> Analysis:
    """Say what happened in a bag, and who lied. ``keys`` is a roster, or its folder."""
    from bpmsr_ros.analysis import bag as bags

    if isinstance(scenario, str | os.PathLike):
        scenario = load.load_scenario(scenario, lenient=True)
    given: Scenario | None = None if scenario is None else load_scenario(scenario)
    roster = None if keys is None else Path(keys).expanduser()
    found = bags.analyze(bags.find_bag(Path(bag).expanduser()), given, roster)
    analysis = Analysis(found.summary())
    if isinstance(found, bags.Analysis):
        analysis.outcome = public(found.history.outcome)
    return analysis

"""``bpmsr sweep``."""

import argparse
import importlib
import math
import re
import sys
from decimal import Decimal
from typing import Any

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import table
from bpmsr_ros.results.metrics import METRICS, MOTION_METRICS, aggregate
from bpmsr_ros.scenario.document import parse_document
from bpmsr_ros.simulation.sweep import MAX_RUNS, Sweep, as_begun, run_sweep

_MAX_VALUES = 10_000
_NUMBER = r"(-?[0-9]{0,15}\.?[0-9]{1,15})"
_STEPS = re.compile(":".join([_NUMBER] * 3))


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    inputs.add_signed(parser)
    outputs.add_outputs(parser)
    add = parser.add_argument
    meaning = "such as algorithm=bp-msr,certified or radius=3:6:0.5; the first is the plot's x"
    add("--vary", action="append", required=True, metavar="KEY=VALUES", help=meaning)
    add(
        "--seeds",
        type=inputs.bounded(int, 1, MAX_RUNS),
        default=20,
        metavar="N",
        help="default: 20",
    )
    meaning = "for sweep.csv and sweep.png; the same command again finishes an interrupted sweep"
    add("--out", type=inputs.path, required=True, metavar="DIR", help=meaning)
    add(
        "--jobs",
        type=inputs.bounded(int, 1, 4096),
        default=-1,
        metavar="N",
        help="default: all cores",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def execute(arguments: argparse.Namespace) -> None:
    scenario, axes = inputs.scenario_of(arguments), dict(map(_axis, arguments.vary))
    if len(axes) < len(arguments.vary):
        raise InputError("--vary: a key is given twice")
    outputs.check_outputs(arguments, outputs.files_of(scenario))
    sweep = Sweep(
        scenario, axes, range(scenario.seed, scenario.seed + arguments.seeds), arguments.signed
    )
    sweep = as_begun(sweep, arguments.out)
    progress = Progress(sweep.size, "run")
    try:
        where = arguments.out, arguments.jobs, arguments.scheduler
        rows = run_sweep(sweep, *where, progress.show, _load_libraries)
    except KeyboardInterrupt:
        print("finished runs are kept; the same command goes on from them", file=sys.stderr)
        raise
    finally:
        progress.close()
    from bpmsr_ros.report.plots import save, sweep_figure

    means = aggregate(rows, list(axes), sweep.metrics)
    save(sweep_figure(list(axes), means), arguments.out / "sweep.png")
    for name in ("sweep.csv", "sweep.png"):
        outputs.wrote(arguments.out / name)

    points, lines = [], []
    shown = [metric for metric in MOTION_METRICS if metric in sweep.metrics] or METRICS[:3]
    for point, metrics in means.items():
        known = {k: [v if math.isfinite(v) else None for v in pair] for k, pair in metrics.items()}
        points.append(dict(zip(axes, point, strict=True)) | known)
        lines.append([*point, *(_with_interval(*known[metric]) for metric in shown)])
    text = table([*axes, *shown], lines)
    outputs.show(arguments, {"runs": len(rows), "points": points}, text)


def _load_libraries() -> None:
    """Those for the intervals and the figure take as long to load as a small sweep takes to run."""
    for name in ("scipy.special", "bpmsr_ros.report.plots"):
        importlib.import_module(name)


def _with_interval(mean: float | None, half: float | None) -> str:
    return "-" if mean is None else f"{mean:.3g}" + ("" if half is None else f" +- {half:.2g}")


def _axis(word: str) -> tuple[str, list[Any]]:
    key, _, text = (part.strip() for part in word.partition("="))
    if steps := _STEPS.fullmatch(text):
        first, last, step = map(Decimal, steps.groups())
        if step <= 0 or not 0 <= (last - first) / step <= _MAX_VALUES:
            raise InputError(
                f"--vary {word}: FIRST:LAST:STEP must count up, to a limit of {_MAX_VALUES} steps"
            )
        text = ",".join(str(first + step * n) for n in range(int((last - first) / step) + 1))
    values = parse_document(f"[{text}]", f"--vary {key}").root
    if not key or not isinstance(values, list) or not values:
        raise InputError(f"--vary {word}: expected KEY=A,B,C or KEY=FIRST:LAST:STEP")
    return key, values

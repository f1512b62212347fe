"""The arguments that name results, and writing those."""

import argparse
import json
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bpmsr_ros.cli.inputs import path
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.sources import trace_paths
from bpmsr_ros.report.files import FIGURE_ENDINGS, write_csv, write_poses, write_text
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import Scenario

_FILES = {
    "csv": ("write round,robot,active,x0[,x1...] for each normal robot", ()),
    "plot": ("write the figure", FIGURE_ENDINGS),
    "animation": ("write an animation of moving robots", (".gif",)),
    "report": ("write one self-contained HTML page", ()),
}
#: What ``--out`` holds.
_IN_FOLDER = {"csv": "states.csv", "plot": "states.png", "animation": "animation.gif"}
_POSES, _PATHS = "poses.csv", "paths.png"


def add_outputs(parser: argparse.ArgumentParser, *files: str) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, and no text")
    for name in files:
        parser.add_argument(f"--{name}", type=path, metavar="FILE", help=_FILES[name][0])


def add_outcome_outputs(parser: argparse.ArgumentParser, *more: str) -> None:
    add_outputs(parser, *_IN_FOLDER, *more)
    meaning = "write the summary, the CSV files, the plots and any animation into this folder"
    parser.add_argument("--out", type=path, metavar="DIR", help=meaning)


def files_of(scenario: Scenario) -> list[Path]:
    return [scenario.path, *trace_paths(scenario)]


def check_outputs(arguments: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """Refuse, before any work, a result that cannot be written or would replace an input."""
    plugins = [Path(word) for word in arguments.plugin if os.path.isabs(word)]
    taken = [source.resolve() for source in (*inputs, *plugins)]
    targets = []
    for name, (_, endings) in _FILES.items():
        if target := getattr(arguments, name, None):
            if endings and target.suffix.lower() not in endings:
                raise InputError(f"--{name} {target}: the name must end in {', '.join(endings)}")
            targets.append((f"--{name} {target}", target))
    if folder := getattr(arguments, "out", None):
        targets += [
            (f"--out {folder}", folder / file) for file in (*_IN_FOLDER.values(), _POSES, _PATHS)
        ]
    for option, target in targets:
        real = target.resolve()
        if any(source == real or source in real.parents for source in taken):
            raise InputError(f"{option}: would write over an input, or into one")
        nearest = next(
            place for place in (target.absolute(), *real.parents) if os.path.exists(place)
        )
        if target.is_dir():
            raise InputError(f"{option}: is a folder")
        if not (target.exists() or nearest.is_dir()):
            raise InputError(f"{option}: {nearest} is not a folder")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{option}: {nearest} is not writable")


def wrote(target: Path) -> None:
    print(f"wrote {target}", file=sys.stderr)


def show(arguments: argparse.Namespace, summary: dict[str, Any], text: str) -> None:
    print(json.dumps(summary) if arguments.json else text, file=arguments.stdout)


def write_outcome(arguments: argparse.Namespace, outcome: Outcome, summary: dict[str, Any]) -> None:
    for name, file in _IN_FOLDER.items():
        asked = getattr(arguments, name)
        if name == "animation" and outcome.poses is None:
            if asked:
                raise InputError(f"--animation {asked}: no robot moves in this run")
            continue
        for target in filter(None, (asked, arguments.out and arguments.out / file)):
            if name == "csv":
                write_csv(outcome, target)
            elif name == "plot":
                from bpmsr_ros.report.plots import save, states_figure

                save(states_figure({outcome.scenario.settings.algorithm.label: outcome}), target)
            else:
                from bpmsr_ros.report.paths import write_animation

                write_animation(outcome, target)
            wrote(target)
    if arguments.out and outcome.motion:
        from bpmsr_ros.report.paths import paths_figure
        from bpmsr_ros.report.plots import save

        write_poses(outcome, arguments.out / _POSES)
        save(
            paths_figure({outcome.scenario.settings.algorithm.label: outcome}),
            arguments.out / _PATHS,
        )
        for name in (_POSES, _PATHS):
            wrote(arguments.out / name)
    if arguments.out:
        write_text(json.dumps(summary, indent=1) + "\n", arguments.out / "summary.json")

"""``bpmsr compare``."""

import argparse
from pathlib import Path

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import comparison_text
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.simulation.compare import compare, variants

_MAX_PANELS = 24


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser, "+")
    inputs.add_signed(parser)
    outputs.add_outputs(parser, "plot")
    meaning = (
        "separated by commas, NAME:W giving a window; by default ours, and those from --plugin"
    )
    parser.add_argument("--algorithms", metavar="NAMES", help=meaning)
    parser.epilog = "Without --plot or --json, the figure is a new file, SCENARIO-comparison.png."


def execute(arguments: argparse.Namespace) -> None:
    scenarios = [inputs.scenario_of(arguments, source) for source in arguments.scenario]
    asked = arguments.algorithm or arguments.algorithms
    groups = [variants(scenario, asked.split(",") if asked else None) for scenario in scenarios]
    if sum(map(len, groups)) > _MAX_PANELS:
        raise InputError(f"the limit is {_MAX_PANELS} runs side by side; `bpmsr sweep` takes more")
    if not (arguments.plot or arguments.json):
        arguments.plot = _new_file(scenarios[0].name)
    outputs.check_outputs(arguments, [file for s in scenarios for file in outputs.files_of(s)])

    outcomes: dict[str, Outcome] = {}
    for scenario, group in zip(scenarios, groups, strict=True):
        prefix = f"{scenario.name}, " if scenarios[1:] else ""
        found = compare(group, arguments.signed, lambda r: Progress(len(r), "round").track(r))
        outcomes |= {prefix + label: outcome for label, outcome in found.items()}
    if arguments.plot:
        from bpmsr_ros.report.paths import paths_figure
        from bpmsr_ros.report.plots import save, states_figure

        moves = all(outcome.motion for outcome in outcomes.values())
        save((paths_figure if moves else states_figure)(outcomes), arguments.plot)
        outputs.wrote(arguments.plot)
    summary = {label: outcome.summary() for label, outcome in outcomes.items()}
    outputs.show(arguments, summary, comparison_text(outcomes))


def _new_file(name: str) -> Path:
    candidates = (Path(f"{name}-comparison{f'-{n}' if n else ''}.png") for n in range(10**6))
    return next(candidate for candidate in candidates if not candidate.exists())

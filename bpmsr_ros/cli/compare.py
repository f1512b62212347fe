"""``bpmsr compare``."""

import argparse
from pathlib import Path

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.settings import ALGORITHMS
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import comparison_text
from bpmsr_ros.scenario.load import change, parse_changes
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.run import simulate

#: The paper's T = 2.
_SLIDING_WINDOW = 3
_MAX_PANELS = 24


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser, "+")
    inputs.add_signed(parser)
    outputs.add_outputs(parser, "plot")
    meaning = "separated by commas, NAME:W giving a window; by default all"
    parser.add_argument("--algorithms", default=",".join(ALGORITHMS), metavar="NAMES", help=meaning)
    parser.epilog = "Without --plot or --json, the figure is a new file, SCENARIO-comparison.png."


def execute(arguments: argparse.Namespace) -> None:
    scenarios = [inputs.scenario_of(arguments, source) for source in arguments.scenario]
    words = (arguments.algorithm or arguments.algorithms).split(",")
    variants = [[_variant(scenario, word) for word in words] for scenario in scenarios]
    if len(scenarios) * len(words) > _MAX_PANELS:
        raise InputError(f"the limit is {_MAX_PANELS} runs side by side; `bpmsr sweep` takes more")
    if not (arguments.plot or arguments.json):
        arguments.plot = _new_file(scenarios[0].name)
    outputs.check_outputs(arguments, [file for s in scenarios for file in outputs.files_of(s)])

    outcomes = {}
    for scenario, group in zip(scenarios, variants, strict=True):
        source = None if scenario.topology.live else open_source(scenario)
        for variant in group:
            label = (f"{scenario.name}, " if scenarios[1:] else "") + variant.settings.label
            progress = Progress(variant.rounds, "round").track
            outcomes[label] = simulate(variant, source, signed=arguments.signed, progress=progress)
    if arguments.plot:
        from bpmsr_ros.report.plots import save, states_figure

        save(states_figure(outcomes), arguments.plot)
        outputs.wrote(arguments.plot)
    summary = {label: outcome.summary() for label, outcome in outcomes.items()}
    outputs.show(arguments, summary, comparison_text(outcomes))


def _variant(scenario: Scenario, word: str) -> Scenario:
    name, _, window = word.strip().partition(":")
    if not window and name == "sw-msr" and scenario.settings.window == 1:
        window = str(_SLIDING_WINDOW)
    return change(
        scenario, {"algorithm": name} | parse_changes([f"window={window}"] * bool(window))
    )


def _new_file(name: str) -> Path:
    candidates = (Path(f"{name}-comparison{f'-{n}' if n else ''}.png") for n in range(10**6))
    return next(candidate for candidate in candidates if not candidate.exists())

"""``bpmsr check``."""

import argparse

from bpmsr_ros.analysis.check import check
from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import check_text


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    outputs.add_outputs(parser, "plot")
    parser.add_argument(
        "--no-remedy", action="store_true", help="skip the search for links and a radius"
    )


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    outputs.check_outputs(arguments, outputs.files_of(scenario))
    result = check(scenario, not arguments.no_remedy, lambda r: Progress(len(r), "round").track(r))
    inputs.warn_of(scenario)
    if arguments.plot:
        from bpmsr_ros.report.drawings import check_figure
        from bpmsr_ros.report.plots import save

        save(check_figure(result), arguments.plot)
        outputs.wrote(arguments.plot)
    outputs.show(arguments, result.summary(), check_text(result))

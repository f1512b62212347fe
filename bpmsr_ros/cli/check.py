"""``bpmsr check``."""

import argparse
from contextlib import closing

from bpmsr_ros.analysis.check import check
from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import check_text


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    inputs.add_signed(parser)
    outputs.add_outputs(parser, "plot")
    parser.add_argument(
        "--no-remedy", action="store_true", help="skip the search for links and a radius"
    )


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    outputs.check_outputs(arguments, outputs.files_of(scenario))
    with closing(Progress(scenario.rounds, "round")) as progress:
        result = check(scenario, not arguments.no_remedy, arguments.signed, progress.show)
    inputs.warn(result.warnings())
    if arguments.plot:
        from bpmsr_ros.report.drawings import check_figure
        from bpmsr_ros.report.plots import save

        save(check_figure(result), arguments.plot)
        outputs.wrote(arguments.plot)
    outputs.show(arguments, result.summary(), check_text(result))

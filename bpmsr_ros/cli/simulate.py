"""``bpmsr simulate``."""

import argparse

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError
from bpmsr_ros.report.files import write_text
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import outcome_text
from bpmsr_ros.simulation.run import graphs_of, simulate


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    inputs.add_signed(parser)
    outputs.add_outcome_outputs(parser, "report")


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    if arguments.animation:
        scenario.moving()
    outputs.check_outputs(arguments, outputs.files_of(scenario))
    if arguments.report:
        from bpmsr_ros.report import page

        if len(scenario.names) > page.MAX_ROBOTS:
            raise InputError(f"--report: the limit for a page is {page.MAX_ROBOTS:,} robots")
    progress = Progress(scenario.rounds, "round").track
    outcome = simulate(scenario, signed=arguments.signed, progress=progress)
    notices = [*filter(None, [scenario.forgery_warning(arguments.signed)])]
    inputs.warn(scenario.cautions() + notices)
    summary = outcome.summary()
    outputs.write_outcome(arguments, outcome, summary)
    if arguments.report:
        source = graphs_of(scenario, outcome=outcome)
        write_text(page.simulation_page(outcome, source, notices), arguments.report)
        outputs.wrote(arguments.report)
    outputs.show(arguments, summary, outcome_text(outcome))

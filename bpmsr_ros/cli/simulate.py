"""``bpmsr simulate``."""

import argparse

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.report.text import outcome_text
from bpmsr_ros.simulation.run import simulate


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    inputs.add_signed(parser)
    outputs.add_outcome_outputs(parser)


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    if arguments.animation:
        scenario.moving()
    outputs.check_outputs(arguments, outputs.files_of(scenario))
    progress = Progress(scenario.rounds, "round").track
    outcome = simulate(scenario, signed=arguments.signed, progress=progress)
    inputs.warn_of(scenario)
    summary = outcome.summary()
    outputs.write_outcome(arguments, outcome, summary)
    outputs.show(arguments, summary, outcome_text(outcome))

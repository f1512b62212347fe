"""``bpmsr analyze``."""

import argparse
import logging

from bpmsr_ros.analysis.bag import Analysis, NoFleet, analyze, find_bag
from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.recordings.bags.detect import METADATA_NAME
from bpmsr_ros.report.files import write_text
from bpmsr_ros.report.text import audit_text, no_fleet_text, outcome_text, run_warnings
from bpmsr_ros.scenario.load import load_scenario

_log = logging.getLogger(__name__)


def add_bag(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", metavar="BAG", type=inputs.path, help="a bag's folder, or one of its files")
    add("--scenario", metavar="FILE", help="the fleet's settings, for a bag that lacks them")
    inputs.add_roster(parser)
    inputs.add_plugins(parser)


def read(arguments: argparse.Namespace) -> Analysis | NoFleet:
    scenario = arguments.scenario and load_scenario(arguments.scenario, lenient=True)
    bag = find_bag(arguments.bag)
    whole = bag.parent if bag.name == METADATA_NAME else bag
    others = [scenario and scenario.path, arguments.keys, bag.parent / METADATA_NAME]
    outputs.check_outputs(arguments, [whole, *filter(None, others)])
    analysis = analyze(bag, scenario, arguments.keys)
    for notice in analysis.notices:
        _log.warning("%s: %s", bag, notice)
    return analysis


def configure(parser: argparse.ArgumentParser) -> None:
    add_bag(parser)
    outputs.add_outcome_outputs(parser, "report")


def execute(arguments: argparse.Namespace) -> None:
    analysis = read(arguments)
    summary = analysis.summary()
    if isinstance(analysis, NoFleet):
        text = no_fleet_text(analysis)
        if arguments.csv or arguments.plot or arguments.animation or arguments.out:
            _log.warning("there are no states to write")
    else:
        outputs.write_outcome(arguments, analysis.history.outcome, summary)
        text = f"{outcome_text(analysis.history.outcome)}\n\n{audit_text(analysis)}"
        inputs.warn(run_warnings(analysis))
    if arguments.report:
        from bpmsr_ros.report.page import bag_page

        write_text(bag_page(analysis), arguments.report)
        outputs.wrote(arguments.report)
    outputs.show(arguments, summary, text)

"""``bpmsr run``."""

import argparse
import logging
import os
import sys
import time
from pathlib import Path

from bpmsr_ros.cli import inputs, outputs
from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.launching.processes import run_processes
from bpmsr_ros.nodes.runtime.environment import (
    check_middleware,
    localhost_only,
    own_domain,
    require_ros,
)
from bpmsr_ros.report.text import outcome_text, run_warnings
from bpmsr_ros.results.outcome import check_history

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    outputs.add_outcome_outputs(parser)
    parser.epilog = "The bag is left in DIR/bag. Without --out, DIR is a new folder under runs/."
    add = parser.add_argument
    add(
        "--processes",
        type=int,
        metavar="N",
        help="processes for the robots; by default one each, up to 24",
    )
    add(
        "--keys",
        type=inputs.path,
        metavar="DIR",
        help="sign messages, with keys from `bpmsr keygen`",
    )
    add(
        "--speed",
        type=inputs.bounded(float, 0.01, 1000),
        help="simulated seconds for each real one",
    )
    add("--monitor", action="store_true", help="publish /diagnostics and RViz markers")
    add("--network", action="store_true", help="let discovery leave this machine, for live topics")


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    if arguments.speed or arguments.animation:
        scenario.moving()
    check_history(scenario)
    arguments.out = arguments.out or _new_folder(scenario.name)
    bag = arguments.out.absolute() / "bag"
    if os.path.lexists(bag):
        raise InputError(f"{bag}: already exists, and a bag is never overwritten")
    outputs.check_outputs(arguments, [*outputs.files_of(scenario), bag])
    moves = scenario.formation is not None
    plan = Plan(
        scenario,
        inputs.overrides(arguments),
        arguments.keys,
        sim_time=moves,
        plugins=arguments.plugin,
    )
    fleet = plan.fleet(
        arguments.processes, arguments.monitor, (arguments.speed or 1.0) if moves else None
    )
    plan.check()
    require_ros()
    inputs.warn(scenario.cautions() + check_middleware(os.environ, not arguments.network))

    supervisor = plan.node("supervisor", bag=str(bag), patience=120.0 + len(scenario.names))
    wanted = os.environ.get("ROS_DOMAIN_ID", "0" if arguments.network else "")
    with own_domain(int(wanted) if wanted.isdecimal() else None) as domain:
        if wanted not in ("", str(domain)):
            _log.warning("ROS_DOMAIN_ID %s is not free for this run", wanted)
        env = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
        if not arguments.network:
            env |= localhost_only(env)
        print(
            f"starting {len(fleet) + 1} processes on ROS_DOMAIN_ID={domain}, run {plan.run}",
            file=sys.stderr,
        )
        whole = run_processes([supervisor], fleet, env)
    if whole or bag.exists():
        outputs.wrote(bag)
        _report(arguments, plan, bag, whole)
    if not whole:
        raise KeyboardInterrupt


def _report(arguments: argparse.Namespace, plan: Plan, bag: Path, whole: bool) -> None:
    from bpmsr_ros.analysis.bag import Analysis, analyze

    analysis = analyze(bag, plan.scenario)
    if whole and not isinstance(analysis, Analysis):
        raise RunError("no robot completed a round")
    if not isinstance(analysis, Analysis):
        return
    outcome, summary = analysis.history.outcome, analysis.run_summary() | {"bag": str(bag)}
    outputs.write_outcome(arguments, outcome, summary)
    outputs.show(arguments, summary, outcome_text(outcome))
    inputs.warn(run_warnings(analysis))
    if whole and outcome.rounds < plan.scenario.rounds:
        raise RunError(f"the run ended after {outcome.rounds} of {plan.scenario.rounds} rounds")


def _new_folder(name: str) -> Path:
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = Path("runs", stem)
    return folder.with_name(f"{stem}-{os.getpid()}") if folder.exists() else folder

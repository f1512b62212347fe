"""``bpmsr evict``."""

import argparse
import time
from typing import Any

from bpmsr_ros.cli import inputs
from bpmsr_ros.cli.orders import add_patience, robots_of
from bpmsr_ros.errors import RunError
from bpmsr_ros.nodes.runtime.host import run_nodes
from bpmsr_ros.protocol.evictions import Evictions
from bpmsr_ros.protocol.messages import OPERATOR, Eviction
from bpmsr_ros.scenario.keys import read_keyring
from bpmsr_ros.scenario.names import listing


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_scenario(parser)
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="that no one is to count any more")
    inputs.add_operator_key(parser, required=True)
    add("--undo", action="store_true", help="readmit it")
    inputs.add_namespace(parser)
    add_patience(parser)
    parser.epilog = "The robot is not stopped, and still follows the fleet if it cares to."


def execute(arguments: argparse.Namespace) -> None:
    scenario = inputs.scenario_of(arguments)
    (robot,) = robots_of(scenario, [arguments.robot])
    keyring = read_keyring(arguments.keys, scenario.names, "", OPERATOR)
    costs_a_leader = robot in scenario.leaders and not arguments.undo
    earlier = Evictions(scenario.leaders if costs_a_leader else ())
    others = [name for name in scenario.named(~scenario.is_adversary) if name != robot]
    confirmed = dict.fromkeys(others, False)

    def build(nodes: list[Any]) -> None:
        from bpmsr_ros.nodes.eviction_sender import EvictionSender

        order = Eviction(OPERATOR, time.time_ns() // 10**6, robot, not arguments.undo)
        options = {"namespace": arguments.namespace}
        shared = order, confirmed, earlier, keyring, arguments.seconds
        nodes.append(EvictionSender(*shared, **options))

    run_nodes(build, [])
    if costs_a_leader:
        gone = [name for name in scenario.leaders if name in (robot, *earlier.out)]
        fewer = scenario.settings.algorithm.cautions(len(scenario.leaders) - len(gone))
        inputs.warn(f"without {listing(gone)}, {caution}" for caution in fewer)
    holders = [name for name in others if confirmed[name]]
    away = [name for name in others if not confirmed[name]]
    liars = scenario.settings.max_adversaries
    # Of F+1 robots that say they hold it, one does, and passes it on.
    if away and len(holders) <= liars:
        who = f"only {listing(holders)}" if holders else "no robot"
        raise RunError(
            f"{who} confirmed the order, so it may not hold; see that ROS_DOMAIN_ID, --namespace "
            "and --keys are the fleet's, and that the fleet runs with keys"
        )
    print(f"{robot} is {'readmitted' if arguments.undo else 'evicted'} by {listing(holders, 50)}")
    if away:
        inputs.warn([f"no confirmation from {listing(away, 50)}; the others will pass it on"])

"""Live nodes on the positions, ranges or links in a bag."""

from typing import Any

from bpmsr_ros.analysis.playback import plan_playback
from bpmsr_ros.launching.actions import Launch
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.scenario.load import load_scenario, parse_changes


def replay(arguments: Arguments) -> list[Any]:
    given = load_scenario(arguments.text("scenario")) if arguments.text("scenario") else None
    playback = plan_playback(arguments.path("bag"), given, parse_changes(arguments.overrides))
    launch, speed = Launch(arguments, own_clock=True), arguments.number("speed", 0.01, 1000)
    plan = Plan.replaying(
        playback, launch.scratch_folder(), keys=arguments.path("keys"), plugins=arguments.plugins
    )
    return launch.whole_fleet(plan, speed)

"""Live nodes on the positions or ranges that ``ros2 bag play`` publishes."""

from dataclasses import replace
from typing import Any

from launch.actions import ExecuteProcess, Shutdown, TimerAction

from bpmsr_ros.analysis.playback import RECORDED_TOPIC, plan_playback
from bpmsr_ros.launching.actions import require, scratch_folder, whole_fleet
from bpmsr_ros.launching.arguments import Arguments
from bpmsr_ros.launching.plan import Plan
from bpmsr_ros.scenario.load import dump_scenario, load_scenario, parse_changes

#: Seconds between the player's start and its first message, in which the nodes find each other.
_DISCOVERY = 10


def replay(arguments: Arguments) -> list[Any]:
    given = arguments.scenario() if arguments.text("scenario") else None
    playback = plan_playback(arguments.path("bag"), given, parse_changes(arguments.overrides))
    require("Playing a bag", "ros2bag", "rosbag2_transport")
    folder, cleanup = scratch_folder()
    live = folder / "replay.yaml"
    live.write_text(dump_scenario(playback.scenario))
    plan = Plan(
        load_scenario(live),
        (),
        arguments.path("keys"),
        playback.start,
        sim_time=True,
        plugins=arguments.plugins,
    )

    # Only the inputs are played: the recorded robots must not speak beside the live ones.
    command = ["ros2", "bag", "play", str(playback.bag), "--clock", "100"]
    command += ["--rate", str(arguments.number("speed", 0.01, 1000)), "--delay", str(_DISCOVERY)]
    command += ["--disable-keyboard-controls", "--topics", *playback.topics]
    if playback.is_ours:
        command += ["--remap", f"{playback.topics[0]}:={RECORDED_TOPIC}"]
        plan = replace(plan, recorded=RECORDED_TOPIC)
    done = TimerAction(period=3.0, actions=[Shutdown(reason="the bag has ended")])
    player = ExecuteProcess(cmd=command, name="ros2_bag_play", output="screen", on_exit=[done])
    return [cleanup, *whole_fleet(arguments, plan), player]

"""``supervisor``: starts a fleet once all are connected, records it, and ends it.

The rounds never wait for it, and a physical fleet has none.
"""

import sys
import time
from pathlib import Path
from typing import Any

from std_msgs.msg import String

from bpmsr_ros.errors import RunError
from bpmsr_ros.nodes.run_summary import RunSummary
from bpmsr_ros.nodes.runtime.channel import LATCHED
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.nodes.runtime.spec import OVER
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import (
    OPERATOR,
    Measurements,
    RoundResult,
    Start,
    Status,
)
from bpmsr_ros.report.progress import Progress
from bpmsr_ros.scenario.load import dump_scenario
from bpmsr_ros.scenario.names import listing

#: Seconds from the announcement to round 0, and from the last round to the end of the recording.
_NOTICE, _GRACE = 1.0, 0.7
#: Seconds between repeats of the scenario, so that any part of a long bag holds it.
_REPEAT = 5.0
_ROSBAG2 = "rosbag2_recorder"


class Supervisor(RoundNode):
    urgent = False

    def __init__(self, **options: Any) -> None:
        super().__init__("supervisor", **options)
        scenario = self.scenario
        bag = self.setting("bag", "", "Folder of a new bag to record into")
        patience = self.setting("patience", 0.0, "Seconds to wait for the fleet; 0 is for ever")
        external = self.setting("external_recorder", False, "Wait for another node to record")
        summary = self.setting(
            "summary", False, "Log who converged or is in place, after the last round"
        )
        self._patience, self._external = patience.number(None, 0), external.flag(False)
        self.connect(OPERATOR if self.awaits_start else None)

        self._description = String(data=dump_scenario(scenario))
        topic = self.fleet_prefix() + wire.SCENARIO_TOPIC
        self._describer = self.create_publisher(String, topic, LATCHED)
        self._ready = dict.fromkeys((*scenario.names, OPERATOR), False)
        if self.awaits_start:
            self.channel.advertise(Start)
            for name in self._ready:
                self.channel.listen(Status, "" if name == OPERATOR else name, name, self._on_status)
        self._summary = RunSummary(self) if summary.flag(False) else None
        self._recorder = None
        if bag:
            from bpmsr_ros.nodes.recorder import Recorder

            self._recorder = Recorder(self, Path(bag.text("a folder")).expanduser())
        self._progress = Progress(scenario.rounds, "round", delay=0)
        self._start: Start | None = None
        self._latest = 0
        self._born = self._complained = time.monotonic()
        self._described = -_REPEAT
        self._ends: float | None = None
        self.keep_rounds()

    def begin_round(self, round_: int) -> None:
        if not self.endless:
            self._progress.show(round_ + 1)

    def greet(self) -> None:
        if self._start:
            # A lost copy would otherwise be sent again only after round 0.
            self.send([self._start])
        if self._start or not self.awaits_start:
            return
        self.channel.greet(Start, "", self.now_ns())
        now, missing = time.monotonic(), self._missing()
        if not missing:
            self._announce()
        elif self._patience and now - self._born > self._patience:
            raise RunError(
                f"discovery did not finish in {self._patience:g} s; no word from {missing}"
            )
        elif now - self._complained > 10:
            self._complained = now
            self.get_logger().warning(f"still waiting for {missing}")

    def housekeep(self) -> None:
        now, clock = time.monotonic(), self.now_ns()
        if self.simulated and self._start and clock < self._latest:
            self.get_logger().warning("the simulation was reset; starting again from round 0")
            self._announce()
        self._latest = clock
        if clock and now - self._described > _REPEAT:
            self._described = now
            self._describer.publish(self._description)
        if self._recorder:
            self._recorder.flush()
        if not self.endless and self.fleet_round() >= self.scenario.rounds:
            self._ends = self._ends or now + _GRACE
            self.finished = now > self._ends

    def stop(self) -> None:
        self._progress.close()
        if self._recorder:
            self._recorder.close()
        if self.finished and self._summary:
            for line in self._summary.lines():
                self.get_logger().info(line)
            print(OVER, file=sys.stderr, flush=True)

    def _on_status(self, status: Status) -> None:
        self._ready[status.sender] = status.ready and status.run == self.run

    def _missing(self) -> str:
        scenario, topic = self.scenario, self.channel.topic
        if self.simulated and self.now_ns() == 0:
            return "/clock (is the simulation running?)"
        missing = {name: None for name, ready in self._ready.items() if not ready}
        for name in scenario.names:
            kinds = scenario.settings.algorithm.speech + (
                () if name in scenario.adversaries else (RoundResult,)
            )
            unheard = self._recorder and any(
                topic(k, name) not in self._recorder.heard for k in kinds
            )
            formation = scenario.formation
            command = formation and formation.wiring.command_topic(name, self.fleet_prefix())
            if unheard or (command and not self.count_publishers(command)):
                missing[name] = None
        if self._external and not self._is_recorded():
            missing["the recorder"] = None
        return listing("topology_manager" if name == OPERATOR else name for name in missing)

    def _is_recorded(self) -> bool:
        """Tell whether another node records. rosbag2 takes its time to get to every topic."""

        def listeners(topic: str) -> set[str]:
            return {each.node_name for each in self.get_subscriptions_info_by_topic(topic)}

        recorders, topic = listeners(self._describer.topic_name), self.channel.topic
        if _ROSBAG2 not in recorders:
            return bool(recorders)
        kinds = *self.scenario.settings.algorithm.speech, *wire.ACCOUNTS
        ours = [topic(kind, name) for kind in kinds for name in self.scenario.names]
        published = filter(self.count_publishers, [*ours, topic(Measurements)])
        return all(_ROSBAG2 in listeners(each) for each in published)

    def _announce(self) -> None:
        if self._recorder:
            self._recorder.rolling = True
        # The first neighbour lists go out half a period before round 0.
        start = round(self.now_ns() / 1e9 + _NOTICE + self.scenario.period / 2, 1)
        self._start = Start(OPERATOR, self._start.round + 1 if self._start else 0, self.run, start)
        self.send([self._start])
        self._ends = None
        print(f"all {len(self.scenario.names)} robots are connected", file=sys.stderr, flush=True)

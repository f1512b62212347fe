"""The paper's Algorithm 1 as written, on ROS 2: f iterations of activations, and then states.

A rendering as favourable as the paper allows: our message, quality of service and event loop, and
each iteration goes on as soon as its messages are in, with no slot to wait out.
Usage: SCENARIO PERIOD ROUNDS FOLDER ROBOT...
"""

import json
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from bpmsr_ros import Scenario, load_scenario
from bpmsr_ros.nodes.runtime.base import SteadyNode
from bpmsr_ros.nodes.runtime.channel import Channel
from bpmsr_ros.nodes.runtime.host import run_nodes
from bpmsr_ros.nodes.runtime.switchboard import Switchboard
from bpmsr_ros.protocol.algorithms.trimming import trimmed_mean
from bpmsr_ros.protocol.messages import Estimate

SHARED = Switchboard()


class LiteralNode(SteadyNode):
    """Step k < f of a round carries q[t, k], and step f the state. Each is an Estimate."""

    def __init__(
        self, scenario: Scenario, name: str, period: float, rounds: int, folder: Path
    ) -> None:
        super().__init__(
            "literal", SHARED, namespace=name, start_parameter_services=False, enable_rosout=False
        )
        self._name, self._period, self._rounds, self._folder = name, period, rounds, folder
        self._leads, self._state = name in scenario.leaders, scenario.initial_state(name)
        self._steps = len(scenario.names) - len(scenario.leaders) + 1
        heard = scenario.topology.graphs[0].in_neighbors(scenario.places[name])
        self._senders = [scenario.names[place] for place in heard]
        self._channel = Channel(self, "", None, lambda _: None)
        self._channel.advertise(Estimate, name)
        for sender in self._senders:
            self._channel.listen(Estimate, sender, sender, self._take)
        self._inbox: dict[int, list[Estimate]] = defaultdict(list)
        self._start: float | None = None
        self._round, self._step, self._active = -1, self._steps, False
        self._sent = self._completed = 0
        self._timer = self.every(0.2, self._tick)

    def _tick(self) -> None:
        if self._start is None:
            self._channel.greet(Estimate, self._name, 0)
            if not self._channel.unheard:
                (self._folder / f"{self._name}.ready").touch()
            if not (self._folder / "start").exists():
                return
            self._start = float((self._folder / "start").read_text())
        due = int((time.time() - self._start) // self._period)
        if due >= self._rounds:
            result = {"sent": self._sent, "completed": self._completed}
            (self._folder / f"{self._name}.json").write_text(json.dumps(result))
            self._timer.cancel()
            return
        if due > self._round and due >= 0:
            self._round, self._step, self._active = due, 0, self._leads
            self._send()
            self._advance()
        self._timer.timer_period_ns = max(
            int((self._start + (due + 1) * self._period - time.time()) * 1e9), 1000
        )
        self._timer.reset()

    def _send(self) -> None:
        now = self._round * self._steps + self._step
        self._channel.send(Estimate(self._name, now, self._active, self._state), 0)
        self._sent += 1

    def _take(self, message: Estimate) -> None:
        self._inbox[message.round].append(message)
        self._advance()

    def _advance(self) -> None:
        while self._step < self._steps:
            now = self._round * self._steps + self._step
            if len(self._inbox[now]) < len(self._senders):
                return
            active = [message.values for message in self._inbox.pop(now) if message.active]
            self._step += 1
            if self._step < self._steps:
                self._active = self._active or len(active) >= 3
                self._send()
            else:
                self._state = trimmed_mean(self._state, active, 1) if self._active else self._state
                self._completed += 1


def build(nodes: list[Any]) -> None:
    path, period, rounds, folder, *names = sys.argv[1:]
    scenario = load_scenario(path)
    nodes += [
        LiteralNode(scenario, name, float(period), int(rounds), Path(folder)) for name in names
    ]


if __name__ == "__main__":
    run_nodes(build, ["--ros-args", "--disable-external-lib-logs"])

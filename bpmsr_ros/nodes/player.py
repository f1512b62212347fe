"""``player``: the clock of a replay. It waits for the nodes, so that no round is skipped."""

import time
from typing import Any

from rosgraph_msgs.msg import Clock

from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import OPERATOR, Neighbors, RoundResult

#: Ticks in a round, and the most seconds of one.
_TICKS, _LONGEST = 8, 0.05
#: Seconds for which it waits for a message, which may have been lost.
_PATIENCE = 5.0


class Player(RoundNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("player", **options)
        scenario = self.scenario
        speed = self.setting("speed", 1.0, "The most simulated seconds for each real one")
        self._step = min(scenario.period / _TICKS, _LONGEST)
        self._now, self._moved = 0, time.monotonic()
        self.connect(None)
        #: The last round of the manager's lists, and of each normal robot's reports.
        self._listed, self._reported = -1, dict.fromkeys(scenario.named(~scenario.is_adversary), -1)
        # Its list is the last to be sent.
        self.channel.listen(Neighbors, scenario.names[-1], OPERATOR, self._on_neighbors)
        for name in self._reported:
            self.channel.listen(RoundResult, name, name, self._on_report)
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        self.every(max(self._step / speed.number(None, 0.01, 1000), 0.001), self._advance)
        self.keep_rounds()

    def _advance(self) -> None:
        then, waited = self._now + round(self._step * 1e9), time.monotonic() - self._moved
        running = self.rounds is not None and self.rounds.round_at(then) >= 0
        # The word to start needs real time to spread.
        if (running or waited >= self._step) and (waited > _PATIENCE or not self._is_early(then)):
            self._now, self._moved = then, time.monotonic()
            if waited > _PATIENCE and self.rounds:
                self._give_up(self.rounds.round_at(then))
        clock = Clock()
        clock.clock.sec, clock.clock.nanosec = divmod(self._now, 10**9)
        self._clock_out.publish(clock)

    def _is_early(self, then: int) -> bool:
        """A round must not begin without its lists, nor be half over before the last has ended."""
        if self.rounds is None:
            return False
        round_, before = self.rounds.round_at(then), self.rounds.round_at(self._now)
        if round_ != before:
            return self._listed < round_ < self.scenario.rounds
        halfway = self.rounds.round_at(then + self.rounds.period_ns // 2) > round_
        return (
            halfway and 0 < round_ <= self.scenario.rounds and round_ - 2 in self._reported.values()
        )

    def _give_up(self, round_: int) -> None:
        """Wait no more for those that are behind, until they are heard again."""
        self._reported = {n: t if t >= round_ - 1 else -3 for n, t in self._reported.items()}

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        self._listed = neighbors.round

    def _on_report(self, report: RoundResult) -> None:
        self._reported[report.sender] = report.round

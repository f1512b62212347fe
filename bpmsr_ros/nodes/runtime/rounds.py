"""The base of the nodes that keep rounds: when they start, the timer, the keys and the status."""

import time
from functools import partial
from pathlib import Path
from typing import Any

from bpmsr_ros.nodes.runtime.base import ScenarioNode
from bpmsr_ros.nodes.runtime.channel import Channel
from bpmsr_ros.nodes.runtime.spec import NEIGHBOR_MODES
from bpmsr_ros.protocol.messages import OPERATOR, Message, Start, Status
from bpmsr_ros.protocol.settings import RoundClock, run_label
from bpmsr_ros.scenario.digests import scenario_digest

#: Seconds between greetings before round 0, and between statuses after it.
_GREETING, _HEARTBEAT = 0.25, 1.0
#: Robots beyond which they greet less often, since their greetings would crowd out discovery.
_CROWD = 50
_PHASE = time.monotonic()


class RoundNode(ScenarioNode):
    """Subclasses call ``connect`` first and ``keep_rounds`` last, and fill in the hooks."""

    #: The part of a period by which this node's rounds come before everyone else's.
    lead = 0.0

    def __init__(self, node_name: str, **options: Any) -> None:
        super().__init__(node_name, **options)
        start = self.setting("start", 0.0, "ROS time of round 0; -1 awaits the supervisor's word")
        self.start_time = start.number(None, -1, 2**33)
        self.awaits_start = self.start_time < 0
        run = self.setting("run", "", "Sets this run's signatures apart from another's")
        self.run = run_label(str(run.value or ""), self.start_time, self.scenario.period)
        if len(self.run) > 200 or not self.run.isascii() or len(self.run.split()) > 1:
            raise run.error("expected one short word")
        self.endless = self.setting("endless", True, "Go on past the scenario's rounds").flag(True)
        self._keys = self.setting("keys", "", "Key folder; without one, nothing is signed")
        self.rounds: RoundClock | None = None
        #: The round that is open: None before the first, and after the last.
        self.round: int | None = None
        self.slowest = 0.0
        self._starts = -1
        #: When it last saw that round 0 was still to come, on the monotonic clock.
        self._waited: float | None = None

    def neighbor_mode(self) -> str:
        """Declare and return where a robot's neighbour lists come from."""
        mode = self.setting("neighbors", "manager", "Who lists neighbours: manager, own or heard")
        return mode.choice(NEIGHBOR_MODES)

    def has_key(self, speaker: str) -> bool:
        """Tell whether it can speak under a name, as anyone can in a fleet without keys."""
        if not self._keys:
            return True
        from bpmsr_ros.scenario.keys import key_path

        return key_path(self._key_folder(), speaker).exists()

    def connect(self, speaker: str | None, robot: str = "") -> None:
        """Open the channel, to sign as ``speaker`` or only to listen, in ``robot``'s namespace."""
        keyring = None
        if self._keys:
            from bpmsr_ros.scenario.keys import read_keyring

            keyring = read_keyring(self._key_folder(), self.scenario.names, self.run, speaker)
        self.channel = Channel(self, self.fleet_prefix(robot), keyring, self.on_drop)

    def keep_rounds(self, status_as: str | None = None) -> None:
        self._speaker = status_as
        crowd = len(self.scenario.names) / _CROWD if status_as else 1
        self._greeting = _GREETING * min(max(crowd, 1), 2.5)
        if status_as:
            self._scenario_digest = scenario_digest(self.scenario)
            self.channel.advertise(Status, "" if status_as == OPERATOR else status_as)
        if self.awaits_start:
            self.channel.listen(Start, "", OPERATOR, self._on_start)
        else:
            self.rounds = RoundClock.from_seconds(self.start_time, self.scenario.period)
        self._timer = self.every(0.001, self._tick, simulated=True)
        self._beat = self.every(_GREETING, self._heartbeat)

    def send(self, messages: list[Message], fallback: str = "") -> None:
        now = self.now_ns() if messages else 0
        for message in messages:
            self.channel.send(message, now, fallback)

    def send_later(self, messages: list[Message]) -> None:
        """Send what no round waits for, once the round's own messages have gone through."""
        self.when_idle(partial(self.send, messages))

    def begin_round(self, round_: int) -> None:
        """Hook: a round begins, which after a stall or a jump of the clock need not be the next."""

    def end_round(self) -> None:
        """Hook: the open round's deadline has passed."""

    def restart(self) -> None:
        """Hook: the supervisor has started the run again, as after a simulation's reset."""

    def greet(self) -> None:
        """Hook: round 0 is still to come."""

    def housekeep(self) -> None:
        """Hook: called about once a second, and more often before round 0."""

    def on_drop(self, reason: str) -> None:
        """Hook: the channel has refused a message."""

    def is_ready(self) -> bool:
        return not self.channel.unheard

    def fleet_round(self) -> int:
        """Return the round by the clock, whether or not it is open here; -1 before the start."""
        return -1 if self.rounds is None else max(self.rounds.round_at(self.now_ns()), -1)

    def is_current(self, round_: int) -> bool:
        """A message of another round is a replay, or has been on its way too long."""
        return abs(round_ - self.fleet_round()) <= 2

    def saw_the_start(self, round_: int) -> bool:
        """Tell whether a node whose first round is this one was there as round 0 began.

        It may have stalled since. But a clock that has jumped from before the start is no witness.
        """
        if self._waited is None:
            return round_ == 0
        stalled = time.monotonic() - self._waited
        return self.awaits_start or round_ * self.scenario.period <= stalled + _HEARTBEAT

    def condition(self) -> dict[str, Any]:
        """Hook: the optional numbers of its status."""
        return {}

    def _key_folder(self) -> Path:
        return Path(self._keys.text("a folder")).expanduser()

    def _on_start(self, start: Start) -> None:
        if start.round <= self._starts:
            return
        if start.run != self.run:
            self.get_logger().warning("ignoring the start of another run on this domain", once=True)
            return
        if self._starts >= 0:
            self.round = None
            self.restart()
        self._starts = start.round
        self.rounds = RoundClock.from_seconds(start.time, self.scenario.period)
        self._tick()

    def _tick(self) -> None:
        wait = 10**9
        # Simulated time reads zero until /clock comes, which says nothing of the round.
        if self.rounds is not None and self.round is None and not self.now_ns():
            wait = 1000
        elif self.rounds is not None:
            lead = round(self.lead * self.rounds.period_ns)
            due = self.rounds.round_at(self.now_ns() + lead)
            if due < 0:
                self._waited = time.monotonic()
            if due != self.round:
                if self.round is not None:
                    self.end_round()
                self.round = (
                    due if due >= 0 and (self.endless or due < self.scenario.rounds) else None
                )
                if self.round is not None:
                    self.begin_round(due)
            # Waking at least once a period notices a jump of the clock.
            wait = min(self.rounds.begins(due + 1) - lead - self.now_ns(), self.rounds.period_ns)
        self._timer.timer_period_ns = max(wait, 1000)
        self._timer.reset()

    def _heartbeat(self) -> None:
        round_ = self.fleet_round()
        if round_ < 0:
            self.greet()
        self.housekeep()
        pause = self._greeting if round_ < 0 else _HEARTBEAT
        # On a grid, so that one wake serves all the nodes of a process.
        wait = pause * 1.5 - (time.monotonic() - _PHASE + pause / 2) % pause
        self._beat.timer_period_ns = int(wait * 1e9)
        self._beat.reset()
        if self._speaker:
            keyring = self.channel.keyring
            digests = self.run, self.scenario.digest, keyring.roster.digest if keyring else ""
            health = self.is_ready(), self.now_ns() / 1e9, self.slowest
            plugin = self.scenario.settings.algorithm.fingerprint
            more = self.condition() | {"scenario": self._scenario_digest}
            self.send_later([Status(self._speaker, round_, *digests, *health, plugin, **more)])
            self.slowest = 0.0

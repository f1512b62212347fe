"""The base of the nodes that are a robot, honest or not: hearing neighbours, and its machine."""

import os
import time
from collections import deque
from collections.abc import Callable, Collection, Container
from dataclasses import replace
from typing import Any

from bpmsr_ros.nodes.runtime.live_reference import ReferenceInput
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.choosing import Chooser
from bpmsr_ros.protocol.messages import (
    HELLO,
    OPERATOR,
    Activation,
    Message,
    Neighbors,
    Relay,
    State,
)
from bpmsr_ros.protocol.nearby import Nearby
from bpmsr_ros.protocol.reference import LiveReference
from bpmsr_ros.protocol.robot import Robot
from bpmsr_ros.protocol.wire import Notary


class RobotNode(RoundNode):
    """Subclasses make ``robot`` in ``restart``."""

    robot: Robot

    def __init__(self, node_name: str, **options: Any) -> None:
        super().__init__(node_name, **options)
        self.name = self.own_robot()
        self.mode = self.neighbor_mode()
        self.connect(self.name, self.name)
        keyring, algorithm = self.channel.keyring, self.scenario.settings.algorithm
        self.scenario.check_keys(keyring is not None)
        self.notary = Notary(keyring) if keyring else None
        #: What it says to its neighbours.
        self.speech = algorithm.speech
        self.live: ReferenceInput | None = None
        self._nearby = Nearby(self.name, self.scenario.places)
        self._heard: set[str] = set()  # those that it subscribes to
        self._kinds: tuple[type, ...] = ()  # the topics of each that it subscribes to
        #: Where their number is bounded: what picks them, and from whom.
        self._chooser: Chooser | None = None
        self._lists: deque[Neighbors] = deque(maxlen=2)
        self._found: list[str] = []
        self._takers: dict[type, Callable[[Any], None]] = {
            Activation: self.on_message,
            State: self._on_state,
            Relay: self._on_relay,
        }
        self._faults: set[str] = set()

    @property
    def evicted(self) -> Container[str]:
        return ()

    def hear_reference(self) -> None:
        if isinstance(self.scenario.reference, LiveReference):
            self.live = ReferenceInput(self, self.scenario.reference)

    def hear_neighbors(self, among: Collection[str] = ()) -> None:
        """Listen as a follower does: to the whole fleet, or to those on its neighbour lists."""
        self._nearby = Nearby(self.name, among or self.scenario.places)
        self._chooser = self.scenario.chooser(self.name)
        self._kinds = (State,) if among else self.scenario.settings.algorithm.listens_to
        if self.mode != "heard":
            signer = self.name if self.mode == "own" else OPERATOR
            self.channel.listen(Neighbors, self.name, signer, self._on_neighbors)
        elif not self._chooser:
            self._nearby.add(self.scenario.names, time.monotonic())
        self._subscribe()

    def on_message(self, message: Message) -> None:
        # A list may be signed by this robot itself, which hears others even when it is evicted.
        if message.sender not in self.evicted or isinstance(message, Neighbors):
            self.send(self.robot.receive(message))

    def choose(self) -> tuple[str, ...]:
        """As a round has ended: return whom it had chosen for it, if it has to, and choose anew."""
        if not self._chooser:
            return ()
        chosen = tuple(self._chooser.chosen)
        self._offer(self._chooser, self.round)
        self._chooser.advance(self.robot.helpers(), self.robot.is_served())
        self._unsubscribe()
        self._subscribe()
        return chosen

    def tell_failure(self) -> None:
        """Log a plug-in's failure once, however often it recurs."""
        failure, self.robot.failure = self.robot.failure, None
        if failure and failure.fault not in self._faults:
            self._faults.add(failure.fault)
            self.get_logger().error(str(failure))

    def housekeep(self) -> None:
        self._nearby.expire()
        if self._chooser and self.mode == "heard":
            self._found = self._discovered()
        if self._chooser and self.round is None:
            self._offer(self._chooser, HELLO)
        self._unsubscribe()
        self._subscribe()

    def _discovered(self) -> list[str]:
        """Return the robots that DDS has found, and so those that the radio reaches."""
        # A discovery server tells only of topics that are already in use.
        if os.environ.get("ROS_DISCOVERY_SERVER"):
            return list(self.scenario.names)
        topic, kind = self.channel.topic, self._kinds[-1]
        return [name for name in self.scenario.names if self.count_publishers(topic(kind, name))]

    def _offer(self, chooser: Chooser, round_: int | None) -> None:
        if self.mode == "heard":
            chooser.offer(self._found, self.scenario.names, self.evicted)
        elif self._lists:
            neighbors = next((n for n in self._lists if n.round == round_), self._lists[-1])
            chooser.offer(neighbors.hears, neighbors.near, self.evicted)

    def _wanted(self) -> list[str]:
        names = self._chooser.chosen if self._chooser else self._nearby.names
        return [name for name in names if name not in self.evicted]

    def _subscribe(self) -> None:
        if self._chooser and self.mode == "heard" and not self._chooser.chosen:
            self._offer(self._chooser, HELLO)
        for name in [name for name in self._wanted() if name not in self._heard]:
            self._heard.add(name)
            for kind in self._kinds:
                self.channel.listen(kind, name, name, self._takers[kind])

    def _unsubscribe(self) -> None:
        """Only for timers to call: the event loop may still hold a subscription as ready."""
        for name in self._heard.difference(self._wanted()):
            self._heard.remove(name)
            for kind in self._kinds:
                self.channel.ignore(kind, name)

    def _on_neighbors(self, neighbors: Neighbors) -> None:
        if not self._chooser:
            if self._nearby.add(neighbors.hears + neighbors.near, time.monotonic()):
                self._subscribe()
        elif self.is_current(neighbors.round):
            self._lists.append(neighbors)
        if neighbors.round >= 0:
            self.on_message(neighbors)

    def _on_state(self, state: State) -> None:
        self._note_delay(state.round)
        self.on_message(state)

    def _on_relay(self, relay: Relay) -> None:
        if relay.sender in self.evicted:
            return
        if self.evicted:
            words = tuple(word for word in relay.words if word.sender not in self.evicted)
            relay = replace(relay, words=words)
        # Anyone can send a relay, so only one that brings news says how long the news takes.
        if news := self.robot.receive(relay):
            self._note_delay(relay.round)
            self.send(news)

    def _note_delay(self, round_: int) -> None:
        if self.rounds and self.round is not None and 0 <= self.round - round_ <= 1:
            self.slowest = max(self.slowest, (self.now_ns() - self.rounds.begins(round_)) / 1e9)

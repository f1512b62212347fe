"""``topology_manager``: tells each robot whom it hears. It never carries consensus traffic."""

import time
from pathlib import Path
from typing import Any

from bpmsr_ros.nodes.live_topology import LiveTopology
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import HELLO, OPERATOR, Measurements, Neighbors
from bpmsr_ros.recordings.sources import open_source
from bpmsr_ros.topology.planner import Planner, RoundLinks
from bpmsr_ros.topology.sources import Measured, Source
from bpmsr_ros.topology.watch import Watch

#: Seconds that the start is held back for live data, after which a warning names what is missing.
_DATA_PATIENCE = 10.0


class TopologyManager(RoundNode):
    # A list that comes half a round early is in time for a clock that is off either way.
    lead = 0.5

    def __init__(self, **options: Any) -> None:
        super().__init__("topology_manager", **options)
        scenario, topology = self.scenario, self.scenario.topology
        only = self.setting("robot", "", "Serve this robot alone, signing with its key")
        self._only = only.name(scenario.places) if only else ""
        recorded = self.setting("recorded", "", "A replayed /bpmsr/measurements to take data from")
        bag = self.setting(
            "bag", "", "A fleet's bag, whose positions, ranges or links to give again"
        )
        self._signer = self._only or OPERATOR
        self.connect(self._signer, self._only)

        self._live = None
        source: Source
        if bag:
            from bpmsr_ros.analysis.playback import recorded_source

            source = recorded_source(Path(bag.text("a bag")).expanduser(), scenario)
        elif topology.live:
            self._live = LiveTopology(self, self._only, recorded.text() if recorded else "")
            source = Measured(self._live.snapshot, topology.radius)
        else:
            source = open_source(scenario)
        self._planner = Planner(source, scenario.period, topology.margin if self._live else None)
        self._watch = Watch(scenario.names, scenario.roles, self._only)
        served = [self._only] if self._only else scenario.names
        self._served = [scenario.places[name] for name in served]
        for name in served:
            self.channel.advertise(Neighbors, name)
        if not self._only:
            self.channel.advertise(Measurements)
        self._has_data = not self._live
        self._gives_up = time.monotonic() + _DATA_PATIENCE
        self.keep_rounds(status_as=None if self._only else OPERATOR)

    def begin_round(self, round_: int) -> None:
        links = self._tell(round_)
        warnings = self._watch.locality(round_, links.graph)
        if links.snapshot is not None:
            warnings += self._watch.data(round_, links.snapshot)
            if not self._only:
                self.send([links.snapshot.message(round_, self.scenario.names)])
        for warning in warnings:
            self.get_logger().warning(warning)

    def greet(self) -> None:
        if self.round is None:
            snapshot = self._tell(HELLO).snapshot
            self._has_data = self._has_data or (snapshot is not None and bool(snapshot.known.all()))

    def housekeep(self) -> None:
        if self._live:
            self._live.discover()

    def is_ready(self) -> bool:
        return self._has_data or time.monotonic() > self._gives_up

    def _tell(self, round_: int) -> RoundLinks:
        scenario, links = self.scenario, self._planner.links(round_)
        heard = links.graph.with_loss(scenario.topology.loss, scenario.seed, round_)
        self.send([*links.lists(heard, self._signer, round_, scenario.names, self._served)])
        return links

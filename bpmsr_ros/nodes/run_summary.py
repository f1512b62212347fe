"""What the supervisor says when a launch ends: who converged, and who is in place."""

import numpy as np

from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.nodes.runtime.poses import Locator, PoseFeed
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import Estimate
from bpmsr_ros.report.text import names, verdict
from bpmsr_ros.results.outcome import Outcome


class RunSummary:
    def __init__(self, node: RoundNode) -> None:
        self._node, self._scenario = node, node.scenario
        self._estimates: dict[str, Estimate] = {}
        normal = node.scenario.named(~node.scenario.is_adversary)
        for name in normal:
            node.channel.listen(Estimate, name, name, self._on_estimate)
        self._poses = None
        if formation := node.scenario.formation:
            self._poses, self._locator = np.full_like(formation.start, np.nan), Locator(node)
            PoseFeed(node, formation.wiring, node.fleet_prefix(), self._on_reading).watch(normal)

    def lines(self) -> list[str]:
        scenario = self._scenario
        final = {name: estimate.values for name, estimate in self._estimates.items()}
        reference = next((final[name] for name in scenario.leaders if name in final), None)
        if reference is None:
            return ["no leader gave an estimate, so no one converged"]
        outcome = Outcome.of_the_end(scenario, final, reference, self._poses)
        lines = [
            f"converged: {names(outcome.converged, 50)}; "
            f"not converged: {names(outcome.not_converged, 50)}"
        ]
        if outcome.motion is None:
            return lines
        away = names(outcome.motion.summary()["not_in_place"], 50)
        return [f"{verdict(outcome)}; out of place: {away}", f"of the estimates, {lines[0]}"]

    def _on_estimate(self, estimate: Estimate) -> None:
        # What a leader holds after the last round, it has not sent.
        unsent = estimate.round == self._scenario.rounds - 1 > 0
        if not (unsent and estimate.sender in self._scenario.leaders):
            self._estimates[estimate.sender] = estimate

    def _on_reading(self, name: str, reading: Reading) -> None:
        pose = self._locator.locate(name, reading)
        running = self._node.fleet_round() < self._scenario.rounds
        if running and pose is not None and self._poses is not None:
            self._poses[self._scenario.places[name]] = pose

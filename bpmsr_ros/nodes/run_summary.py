"""What the supervisor says when a launch ends: who converged, and who is in place."""

from functools import partial

import numpy as np
from nav_msgs.msg import Odometry

from bpmsr_ros.motion.kinematics import compose, pose_of
from bpmsr_ros.nodes.runtime.channel import NEWEST
from bpmsr_ros.nodes.runtime.rounds import RoundNode
from bpmsr_ros.protocol.messages import Estimate
from bpmsr_ros.report.text import names, verdict
from bpmsr_ros.results.outcome import Outcome


class RunSummary:
    def __init__(self, node: RoundNode) -> None:
        self._node, self._scenario = node, node.scenario
        self._estimates: dict[str, Estimate] = {}
        self._odometry: dict[str, Odometry] = {}
        for name in node.scenario.named(~node.scenario.is_adversary):
            node.channel.listen(Estimate, name, name, self._on_estimate)
            if node.scenario.formation:
                topic, take = f"{node.fleet_prefix()}/{name}/odom", partial(self._on_odometry, name)
                node.create_subscription(Odometry, topic, take, NEWEST)

    def lines(self) -> list[str]:
        scenario, poses = self._scenario, None
        final = {name: estimate.values for name, estimate in self._estimates.items()}
        reference = next((final[name] for name in scenario.leaders if name in final), None)
        if reference is None:
            return ["no leader gave an estimate, so no one converged"]
        if formation := scenario.formation:
            poses = np.full_like(formation.start, np.nan)
            for name, odometry in self._odometry.items():
                poses[scenario.places[name]] = pose_of(odometry, formation.flies)
            poses = compose(formation.origins, poses)
        outcome = Outcome.of_the_end(scenario, final, reference, poses)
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

    def _on_odometry(self, name: str, odometry: Odometry) -> None:
        if self._node.fleet_round() < self._scenario.rounds:
            self._odometry[name] = odometry

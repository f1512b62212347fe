"""What a fleet did, whether simulated, run on ROS or read from a bag."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.scenario.model import Scenario

MAX_HISTORY = 250_000_000  # numbers: rounds times robots times dimension, 2 GB


def check_history(scenario: Scenario) -> None:
    numbers = scenario.rounds * scenario.initial.size
    if numbers > MAX_HISTORY:
        raise InputError(
            f"{scenario.label}: rounds: {scenario.rounds:,} rounds of {len(scenario.names):,} "
            f"robots make {numbers:,} numbers to keep; the limit is {MAX_HISTORY:,}"
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays run over rounds, then robots in the order of ``names``, then components."""

    scenario: Scenario
    #: (rounds + 1, robots, d): at each round's start, then at the end. NaN where unknown.
    states: Floats = field(repr=False)
    active: Bools = field(repr=False)  # (rounds, robots)
    reference: Floats = field(repr=False)  # (rounds, d): what the leaders sent
    #: (rounds + 1, robots, 3): x, y and heading of moving robots, at the same times as ``states``.
    poses: Floats | None = field(default=None, repr=False)
    first_round: int = 0

    @classmethod
    def of_the_end(
        cls, scenario: Scenario, final: Mapping[str, Vector], reference: Vector
    ) -> "Outcome":
        """Return what the last states alone show, beside the leaders' last value."""
        states = np.full((2, *scenario.initial.shape), np.nan)
        for name, values in final.items():
            if len(values) == scenario.settings.dimension:
                states[-1, scenario.places[name]] = values
        sent = np.resize(np.array(reference), (1, scenario.settings.dimension))
        return cls(scenario, states, np.zeros((1, len(scenario.names)), dtype=bool), sent)

    @property
    def names(self) -> tuple[str, ...]:
        return self.scenario.names

    @property
    def rounds(self) -> int:
        return len(self.active)

    @cached_property
    def error(self) -> Floats:
        """Each robot's final distance from the leaders' last value, in its worst component."""
        return np.asarray(np.abs(self.states[-1] - self.reference[-1]).max(axis=1))

    @cached_property
    def is_converged(self) -> Bools:
        return self.scenario.is_normal_follower & (self.error <= self.scenario.tolerance)

    @property
    def converged(self) -> list[str]:
        return self.scenario.named(self.is_converged)

    @property
    def not_converged(self) -> list[str]:
        return self.scenario.named(self.scenario.is_normal_follower & ~self.is_converged)

    @cached_property
    def settling(self) -> Ints:
        """Rounds from the reference's last change until each follower is within tolerance for good.

        It is -1 for a robot that does not converge.
        """
        differs = np.flatnonzero((self.reference != self.reference[-1]).any(axis=1))
        since = int(differs[-1]) + 1 if len(differs) else 0
        settled = np.full(len(self.names), since)
        for round_ in range(since, self.rounds):
            off = np.abs(self.states[round_] - self.reference[-1]).max(axis=1)
            settled[~(off <= self.scenario.tolerance)] = round_ + 1
        return np.where(self.is_converged, settled - since, -1)

    @cached_property
    def escaped(self) -> list[str]:
        """Normal followers that left the range of the initial states and the references so far."""
        followers = self.scenario.is_normal_follower
        start = self.scenario.initial[followers]
        if not len(start):
            return []
        # A bag may begin in mid-run, after references that it does not show.
        start = np.concatenate([start, self.states[0, followers]])
        low = np.fmin(np.fmin.accumulate(self.reference), np.fmin.reduce(start))[:, None]
        high = np.fmax(np.fmax.accumulate(self.reference), np.fmax.reduce(start))[:, None]
        outside = (self.states[1:] < low) | (self.states[1:] > high)
        return self.scenario.named(followers & outside.any(axis=(0, 2)))

    def summary(self) -> dict[str, Any]:
        """Return the result as ``--json`` prints it."""
        scenario = self.scenario
        settling = zip(self.converged, self.settling[self.is_converged].tolist(), strict=True)
        summary = {
            "algorithm": scenario.settings.algorithm.name,
            "rounds": self.rounds,
            "converged": self.converged,
            "not_converged": self.not_converged,
            "left_safe_range": self.escaped,
            "settling_rounds": dict(settling),
        }
        if self.poses is not None and scenario.formation:
            formation = scenario.formation
            away = formation.points(self.poses[-1]) - formation.places(self.reference[-1])
            errors = np.linalg.norm(away, axis=1).tolist()
            summary["formation_error"] = {
                name: error if np.isfinite(error) else None
                for name, error in zip(self.names, errors, strict=True)
                if name not in scenario.adversaries
            }
            gap = min(formation.gap(now, scenario.obstacles) for now in self.poses)
            summary["min_clearance"] = gap if np.isfinite(gap) else None
        return summary

"""What a fleet did, whether simulated, run on ROS or read from a bag."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.results.motion import Motion
from bpmsr_ros.results.numbers import by_name, rms
from bpmsr_ros.scenario.model import Scenario

MAX_HISTORY = 250_000_000  # numbers: rounds times robots times dimension, 2 GB
#: Rounds of inactivity that mean being cut off, however long a follower's earlier pauses were.
_LONG_PAUSE = 10
#: Numbers of a long history that are copied at a time.
_AT_ONCE = 100_000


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
    #: (2, rounds, d): the least and the most that the fleet was given in each round, where a bag
    #: shows more of that than ``reference`` and the first states do.
    given: Floats | None = field(default=None, repr=False)

    @classmethod
    def of_the_end(
        cls,
        scenario: Scenario,
        final: Mapping[str, Vector],
        reference: Vector,
        poses: Floats | None,
    ) -> "Outcome":
        """Return what the last states and poses alone show, beside the leaders' last value."""
        states = np.full((2, *scenario.initial.shape), np.nan)
        for name, values in final.items():
            if len(values) == scenario.settings.dimension:
                states[-1, scenario.places[name]] = values
        sent = np.resize(np.array(reference), (1, scenario.settings.dimension))
        active = np.zeros((1, len(scenario.names)), dtype=bool)
        return cls(scenario, states, active, sent, None if poses is None else np.stack([poses] * 2))

    @property
    def names(self) -> tuple[str, ...]:
        return self.scenario.names

    @property
    def rounds(self) -> int:
        return len(self.active)

    @property
    def ends_moving(self) -> bool:
        """Whether the reference still changes in the last round."""
        return bool((self.reference[-2:] != self.reference[-1]).any())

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
    def last_change(self) -> int:
        """How many rounds had passed when the leaders first sent their last value."""
        differs = np.flatnonzero((self.reference != self.reference[-1]).any(axis=1))
        return int(differs[-1]) + 1 if len(differs) else 0

    @cached_property
    def settling(self) -> Ints:
        """Rounds from the reference's last change until each follower is within tolerance for good.

        It is -1 for a robot that does not converge.
        """
        since = self.last_change
        settled = np.full(len(self.names), since)
        step = _AT_ONCE // self.states[0].size + 1
        for first in range(since, self.rounds, step):
            off = np.abs(self.states[:-1][first : first + step] - self.reference[-1]).max(axis=2)
            after = np.arange(first, first + len(off))[:, None] + 1
            settled = np.maximum(settled, (after * ~(off <= self.scenario.tolerance)).max(axis=0))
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
        least, most = [self.reference] * 2 if self.given is None else self.given
        low = np.fmin(np.fmin.accumulate(least), np.fmin.reduce(start))[:, None]
        high = np.fmax(np.fmax.accumulate(most), np.fmax.reduce(start))[:, None]
        outside = (self.states[1:] < low) | (self.states[1:] > high)
        # A follower that joins takes the state that it begins a round with from that very round.
        joins = np.isnan(self.states[:-2])
        beyond = (self.states[1:-1] < low[1:]) | (self.states[1:-1] > high[1:])
        outside[:-1] = np.where(joins, beyond, outside[:-1])
        return self.scenario.named(followers & outside.any(axis=(0, 2)))

    @cached_property
    def tracking_error(self) -> Floats:
        """Each robot's RMS distance from the reference: after each round, from what was sent in it.

        In a formation, that is the distance between the places that the two give it, in metres.
        """
        formation = self.scenario.formation
        at = formation.places if formation else np.asarray
        states, reference = self.states[1:], self.reference[:, None]
        return rms(lambda rounds: at(states[rounds]) - at(reference[rounds]), states.shape)

    @cached_property
    def lost_at(self) -> dict[str, int]:
        """For each follower that has not converged and ends cut off, the round since when."""
        scenario, lost = self.scenario, {}
        places = np.flatnonzero(scenario.is_normal_follower & ~self.is_converged)
        joined = self.active
        if len(places) and self.motion and not scenario.settings.algorithm.threshold:
            joined = self.motion.joined(places)
        # Under loss, a schedule or a window, every follower sits some rounds out.
        usual = _LONG_PAUSE * scenario.settings.algorithm.block + len(scenario.topology.graphs)
        ever = np.asarray(joined.any(axis=0))
        for place in places[~joined[-1, places]].tolist():
            since = earlier = 0
            if ever[place]:
                rounds = np.flatnonzero(joined[:, place])
                since, earlier = int(rounds[-1]) + 1, np.diff(rounds, prepend=-1).max() - 1
            if self.rounds - since > min(earlier, usual):
                lost[self.names[place]] = self.first_round + since
        return lost

    @cached_property
    def motion(self) -> Motion | None:
        """Where the robots really are, if they move."""
        if self.poses is None or not self.scenario.formation:
            return None
        return Motion(self.scenario, self.poses, self.reference)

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
        summary["tracking_error"] = by_name(
            scenario, self.tracking_error, scenario.is_normal_follower
        )
        summary["lost_at"] = self.lost_at
        return summary | (self.motion.summary() if self.motion else {})

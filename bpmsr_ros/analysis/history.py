"""A run, rebuilt from its messages: states, graphs, and the messages that missed their round."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bpmsr_ros.analysis.traffic import Filed, Traffic
from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.motion.kinematics import wrapped
from bpmsr_ros.protocol.reference import LiveReference, sent_in
from bpmsr_ros.results.outcome import MAX_HISTORY, Outcome
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.snapshots import Snapshot, from_message

#: Seconds without a report from anyone, beyond which a round number is from a clock gone wrong.
_GAP = 120.0


@dataclass(frozen=True)
class Delivery:
    """Activations and states from normal robots to the normal followers that were to hear them."""

    due: Ints  # by round
    missed: Ints  # by round: late or lost
    missed_by: dict[str, int]  # by receiver
    #: Rounds that a running robot gave no account of: it stalled, or the bag lacks them.
    skipped: int
    dropped: dict[str, Counter[str]]  # by receiver and reason

    @property
    def on_time(self) -> float | None:
        return 1 - float(self.missed.sum() / self.due.sum()) if self.due.sum() else None


class History:
    def __init__(self, traffic: Traffic) -> None:
        self._traffic, self.scenario = traffic, traffic.scenario
        self.rounds = self._rounds()
        if len(self.rounds) * self.scenario.initial.size > MAX_HISTORY:
            raise InputError(f"the bag's run has more than the limit of {MAX_HISTORY:,} numbers")
        self._accounted = np.zeros((len(self.rounds), len(self.scenario.names)), dtype=bool)
        self.outcome = self._outcome()

    def graph(self, round_: int) -> Graph:
        """Return a round's links: the neighbour lists, or without one, whom a robot heard."""
        places, traffic, keys = self.scenario.places, self._traffic, []
        for name, place in places.items():
            if lists := traffic.neighbors[name].get(round_):
                heard = lists[0][0].hears
            elif results := traffic.results[name].get(round_):
                heard = tuple(sender for sender, _ in results[-1][0].inputs)
            else:
                continue
            keys += [place << 32 | places[sender] for sender in heard if sender in places]
        table = np.array(keys, dtype=np.int64)
        return Graph.from_links(len(places), table & 0xFFFFFFFF, table >> 32)

    @property
    def is_listed(self) -> bool:
        """Whether the robots went by neighbour lists, and not by whom they heard."""
        return any(self._traffic.neighbors.values())

    @property
    def is_measured(self) -> bool:
        return bool(self._traffic.measurements[""])

    def snapshot(self, round_: int) -> Snapshot | None:
        """Return a round's positions or ranges, or failing those the latest within ``max_age``."""
        scenario, measured = self.scenario, self._traffic.measurements[""]
        oldest = round_ - min(int(scenario.topology.max_age / scenario.period), 1000)
        found = next((measured[t] for t in range(round_, oldest - 1, -1) if t in measured), None)
        return from_message(found[0][0], scenario.places, scenario.obstacles) if found else None

    @cached_property
    def delivery(self) -> Delivery:
        scenario, traffic, first = self.scenario, self._traffic, self.rounds.start
        normal = ~scenario.is_adversary
        sending = [set(scenario.named(active & normal)) for active in self.outcome.active]
        due, missed = [0] * len(sending), [0] * len(sending)
        missed_by, dropped = {}, {}
        for name in scenario.named(normal):
            lists, lost, refused = traffic.neighbors[name], 0, Counter[str]()
            listens = name not in scenario.leaders
            for round_, results in traffic.results[name].items():
                result = results[-1][0]
                if result.dropped:
                    refused.update(dict(result.dropped))
                if listens and round_ in lists and round_ in self.rounds:
                    senders = sending[round_ - first].intersection(lists[round_][0][0].hears)
                    absent = len(senders.difference(result.votes))
                    absent += len(senders.difference(dict(result.inputs)))
                    due[round_ - first] += 2 * len(senders)
                    missed[round_ - first] += absent
                    lost += absent
            missed_by[name], dropped[name] = lost, refused
        accounted = self._accounted[:, normal & self._accounted.any(axis=0)]
        # Without a supervisor, each robot starts when it does.
        running = traffic.supervised | np.logical_or.accumulate(accounted)
        skipped = int((running & ~accounted).sum())
        return Delivery(np.array(due), np.array(missed), missed_by, skipped, dropped)

    def _rounds(self) -> range:
        traffic = self._traffic
        stores: list[Filed[Any]] = [
            s for s in (traffic.results, traffic.estimates) if any(s.values())
        ]
        speakers: Counter[int] = Counter()
        for store in stores or [traffic.states]:
            for rounds in store.values():
                speakers.update(rounds.keys())
        if not speakers:
            return range(0)
        numbers = np.array(sorted(speakers))
        gap = max(_GAP / self.scenario.period, 100)
        stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) > gap) + 1)
        main = max(stretches, key=lambda part: (max(map(speakers.get, part.tolist())), len(part)))  # type: ignore
        if len(stretches) > 1:
            traffic.notices.append(
                f"left out {len(numbers) - len(main)} rounds far from the others, "
                "as from a clock that jumped"
            )
        first, last = int(main[0]), int(main[-1])
        if traffic.supervised and first < 3:
            first = 0
        # Ctrl-C catches some robots before a round's end and some after it.
        if last > first and last + 1 < self.scenario.rounds and speakers[last] < speakers[last - 1]:
            last -= 1
        return range(first, last + 1)

    def _outcome(self) -> Outcome:
        scenario, rounds = self.scenario, self.rounds
        states = np.full((len(rounds) + 1, *scenario.initial.shape), np.nan)
        active = np.zeros(self._accounted.shape, dtype=bool)
        blank = np.zeros(states.shape[:2], dtype=bool)
        for name in scenario.named(~scenario.is_adversary):
            place = scenario.places[name]
            columns = states[:, place], active[:, place], self._accounted[:, place]
            blank[self._fill(name, *columns), place] = True
        if rounds.start == 0:
            unknown = np.isnan(states[0, :, 0]) & scenario.is_normal_follower
            unknown &= self._accounted.any(axis=0)
            states[0, unknown] = scenario.initial[unknown]
        if isinstance(scenario.reference, LiveReference) or not self._traffic.rules_match:
            leaders = states[:-1, scenario.is_normal_leader]
            reference = _hold(np.fmax.reduce(leaders, axis=1, initial=np.nan))
        else:
            reference = np.array([sent_in(scenario.reference, round_) for round_ in rounds])
        # Marked as infinite, so that having no state is held over a gap as a state is.
        states = _hold(np.where(blank[:, :, None], np.inf, states))
        states[np.isinf(states)] = np.nan
        return Outcome(scenario, states, active, reference, self._poses(), rounds.start)

    def _fill(self, name: str, states: Floats, active: Bools, accounted: Bools) -> list[int]:
        """Take a robot's rounds from its reports, and the rest from what else it sent.

        Returns the rows of ``states`` at which it says that it had none.
        """
        traffic, rounds, size = self._traffic, self.rounds, self.scenario.settings.dimension
        values: dict[int, tuple[float, ...]] = {}
        # A state that is relayed is the one that its round ends with.
        shift = self.scenario.settings.algorithm.relays and name not in self.scenario.leaders
        flags = dict.fromkeys([*traffic.activations[name], *traffic.states[name]], True)
        values |= {t + shift: sent[-1][0].values for t, sent in traffic.states[name].items()}
        for round_, estimates in traffic.estimates[name].items():
            values[round_ + 1], flags[round_] = estimates[-1][0].values, estimates[-1][0].active
        results = {round_: sent[-1][0] for round_, sent in traffic.results[name].items()}
        values |= {round_ + 1: result.after for round_, result in results.items()}
        values |= {round_: result.before for round_, result in results.items()}
        flags |= {round_: result.active for round_, result in results.items()}

        known = [
            t for t, v in values.items() if rounds.start <= t <= rounds.stop and len(v) == size
        ]
        if known:
            states[np.array(known) - rounds.start] = [values[t] for t in known]
        active[[t - rounds.start for t, flag in flags.items() if flag and t in rounds]] = True
        accounted[[t - rounds.start for t in flags if t in rounds]] = True
        return [
            t - rounds.start
            for t, v in values.items()
            if rounds.start <= t <= rounds.stop and not v
        ]

    def _poses(self) -> Floats | None:
        scenario, rounds = self.scenario, self.rounds
        if not scenario.formation or not self._traffic.poses:
            return None
        poses = np.full((len(rounds) + 1, *scenario.formation.start.shape), np.nan)
        for round_, seen in self._traffic.poses.items():
            if round_ in rounds:
                poses[round_ + 1 - rounds.start] = seen
        poses = _hold(poses)
        # Older versions of NumPy warn of a NaN's remainder.
        with np.errstate(invalid="ignore"):
            poses[:, :, 2] = wrapped(poses[:, :, 2])
        poses[0] = poses[min(1, len(rounds))]
        return poses


def _hold(series: Floats) -> Floats:
    """Replace each NaN by the value before it in time."""
    steps = np.arange(len(series)).reshape(-1, *[1] * (series.ndim - 1))
    latest = np.maximum.accumulate(np.where(np.isnan(series), 0, steps), axis=0)
    return np.take_along_axis(series, latest, axis=0)

"""A run, rebuilt from its messages: states and graphs."""

from bisect import bisect_left
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bpmsr_ros.analysis.evidence.accounts import Leading, account_of, leading
from bpmsr_ros.analysis.evidence.traffic import Traffic
from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.kinematics import wrapped
from bpmsr_ros.protocol.attacks.base import Attack
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.snapshots import Snapshot, from_message

#: Values are shown up to this size, so that a liar's can be squared and drawn.
_HUGE = 1e150


class History:
    """``liars`` are robots that the scenario takes for normal, and that are proven not to be."""

    def __init__(
        self, traffic: Traffic, poses: Mapping[int, Floats], liars: Collection[str] = ()
    ) -> None:
        self._traffic, self._seen, self.scenario = traffic, poses, traffic.scenario
        if proven := {name: Attack() for name in liars if name in self.scenario.places}:
            adversaries = proven | dict(self.scenario.adversaries)
            self.scenario = replace(self.scenario, adversaries=adversaries)
        self.rounds, self.notices = self._rounds(), list[str]()
        #: For each robot that was evicted, the rounds at which it was shut out or readmitted.
        self.evictions: dict[str, list[tuple[int, bool]]] = {}
        for order, time in traffic.evictions:
            first = bisect_left(self.rounds, time, key=lambda t: traffic.timeline.ended(t - 1))
            self.evictions.setdefault(order.robot, []).append(
                (self.rounds.start + first, order.out)
            )
        #: By round and robot: whether it gave an account of that round.
        self.accounted = np.zeros((len(self.rounds), len(self.scenario.names)), dtype=bool)
        self.outcome = self._outcome()

    def graph(self, round_: int) -> Graph:
        """Return a round's links: the neighbour lists, or without one, whom a robot heard."""
        lists: dict[int, Collection[str]] = {}
        for name, place in self.scenario.places.items():
            heard = self.listed(name, round_)
            if heard is None and (results := self._traffic.results[name].get(round_)):
                heard = results[-1][0].heard
            lists[place] = heard or ()
        return self.counted(round_, self.linked(lists))

    def linked(self, lists: Mapping[int, Collection[str]]) -> Graph:
        """Return the graph in which the robot at each place hears those on its list."""
        places = self.scenario.places
        keys = [at << 32 | places[n] for at, heard in lists.items() for n in heard if n in places]
        table = np.array(keys, dtype=np.int64)
        return Graph.from_links(len(places), table & 0xFFFFFFFF, table >> 32)

    def evicted(self, round_: int) -> list[str]:
        """Return the robots that were shut out as a round began."""
        turns = {
            name: [out for t, out in own if t <= round_] for name, own in self.evictions.items()
        }
        return [name for name, own in turns.items() if own and own[-1]]

    def counted(self, round_: int, graph: Graph) -> Graph:
        """Return a round's graph without the links of those that were shut out."""
        out = [self.scenario.places[name] for name in self.evicted(round_)]
        return graph.select(~np.isin(graph.senders, out)) if out else graph

    def listed(self, name: str, round_: int) -> Collection[str] | None:
        """Return those on a robot's list that it subscribed to, if it has a list for the round."""
        traffic = self._traffic
        lists = (traffic.neighbors[name] or traffic.own_neighbors[name]).get(round_)
        if not lists:
            return None
        chosen = next((result.chosen for result, _ in traffic.results[name].get(round_, ())), ())
        return set(chosen).intersection(lists[0][0].hears) if chosen else lists[0][0].hears

    @property
    def is_listed(self) -> bool:
        """Whether the robots went by neighbour lists, and not by whom they heard."""
        own = sum(map(bool, self._traffic.own_neighbors.values()))
        return any(self._traffic.neighbors.values()) or own > self._traffic.liars

    @property
    def is_measured(self) -> bool:
        return bool(self._traffic.measurements[""])

    def snapshot(self, round_: int) -> Snapshot | None:
        """Return a round's positions or ranges, or failing those the latest within ``max_age``."""
        scenario, measured = self.scenario, self._traffic.measurements[""]
        oldest = round_ - min(int(scenario.topology.max_age / scenario.period), 1000)
        found = next((measured[t] for t in range(round_, oldest - 1, -1) if t in measured), None)
        return from_message(found[0][0], scenario.places, scenario.obstacles) if found else None

    def _rounds(self) -> range:
        rounds, support = self._traffic.timeline.rounds, self._traffic.timeline.support
        # Ctrl-C catches some robots before a round's end and some after it.
        cut = len(rounds) > 1 and rounds.stop < self.scenario.rounds
        if cut and support[rounds[-1]] + self._traffic.liars < support.get(rounds[-2], 0):
            return rounds[:-1]
        return rounds

    def _outcome(self) -> Outcome:
        scenario, rounds = self.scenario, self.rounds
        states = np.full((len(rounds) + 1, *scenario.initial.shape), np.nan)
        active = np.zeros(self.accounted.shape, dtype=bool)
        for name in scenario.named(~scenario.is_adversary):
            account, place = account_of(self._traffic, name), scenario.places[name]
            states[:, place] = self._series(account.values)
            flags = {t - rounds.start: on for t, on in account.active.items() if t in rounds}
            active[list(flags), place] = list(flags.values())
            self.accounted[list(flags), place] = True
        if rounds.start == 0:
            unknown = np.isnan(states[0, :, 0]) & scenario.is_normal_follower
            unknown &= self.accounted.any(axis=0)
            states[0, unknown] = scenario.initial[unknown]
        led = leading(self._traffic, scenario.named(scenario.is_normal_leader))
        if not led.is_vouched:
            self.notices.append(
                f"neither the operator nor more than F = {self._traffic.liars} leaders vouch for "
                "the reference, so a lying leader may have set it"
            )
        reference, safe = _hold(self._series(led.reference)[:-1]), self._safe(states, led)
        states = _hold(states)
        states[np.isinf(states)] = np.nan
        return Outcome(scenario, states, active, reference, self._poses(), rounds.start, safe)

    def _series(self, values: Mapping[int, Vector]) -> Floats:
        """Return a row for each round and the end: NaN where unknown, and infinite for no state.

        Having no state is then held over a gap as a state is.
        """
        rounds, size = self.rounds, self.scenario.settings.dimension
        series = np.full((len(rounds) + 1, size), np.nan)
        rows = {t - rounds.start: v for t, v in values.items() if rounds.start <= t <= rounds.stop}
        known = [at for at, value in rows.items() if value]
        series[known] = np.reshape([rows[at] for at in known], (-1, size)).clip(-_HUGE, _HUGE)
        series[[at for at, value in rows.items() if not value]] = np.inf
        return series

    def _safe(self, states: Floats, led: Leading) -> Floats:
        """Return the least and the most that was given to the fleet in each round.

        That is what any leader sent, since they hear a live reference at different times; and
        what each follower first shows, since it may have it from before the bag began.
        """
        given = [self._series(led.reference)[:-1]]
        if not led.is_planned:
            given += [self._series(values)[:-1] for values in led.values.values()]
        # A value that the bag lacks for a round may be the next that it shows.
        sent = np.array([_hold(series[::-1])[::-1] for series in given])
        bounds = np.array([np.fmin.reduce(sent), np.fmax.reduce(sent)])
        for place in np.flatnonzero(self.scenario.is_normal_follower):
            first = states[np.argmax(~np.isnan(states[:, place, 0])), place]
            if np.isfinite(first).all():
                bounds[:, 0] = np.fmin(bounds[0, 0], first), np.fmax(bounds[1, 0], first)
        return bounds

    def _poses(self) -> Floats | None:
        scenario, rounds = self.scenario, self.rounds
        if not scenario.formation or not self._seen:
            return None
        poses = np.full((len(rounds) + 1, *scenario.formation.start.shape), np.nan)
        for round_, seen in self._seen.items():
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

"""Which rounds the fleet ran and when each ended, by the word of more than F robots.

A signature never ages, so anyone can send yesterday's messages again, and a liar can sign any
round. But F liars cannot make up a round, and nobody can make an old one agree with the clock.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from itertools import pairwise

from bpmsr_ros.protocol.settings import RoundClock

#: Seconds by which a message may miss its round and still be evidence.
SLACK = 5.0
#: Rounds, and seconds, without a round that is vouched for, after which a run is over.
_GAP = 100, 120.0

#: For each round, when each robot's word came that it had ended. In nanoseconds.
_Votes = dict[int, dict[str, int]]


def slack_rounds(period: float) -> int:
    return math.ceil(SLACK / period) + 2


class Timeline:
    """``endings`` holds a round, a robot that says it has ended, and when that came.

    ``clock`` is the fleet's, if it is known; it is used only where the times of arrival go by it.
    With ``from_zero``, the run is known to have begun while the listener was there.
    """

    def __init__(
        self,
        endings: Iterable[tuple[int, str, int]],
        period: float,
        quorum: int,
        clock: RoundClock | None = None,
        from_zero: bool = False,
    ) -> None:
        self._period, self._quorum = round(period * 1e9), quorum
        votes, early = _Votes(), _Votes()
        for round_, robot, time in endings:
            is_early = clock and self._is_too_soon(clock, round_, time)
            cast = (early if is_early else votes).setdefault(round_, {})
            cast[robot] = min(cast.get(robot, time), time)
        self._robots = len(set[str]().union(*votes.values(), *early.values()))
        first = self._first_on_time(votes, clock) if clock else None
        #: Whether the times of arrival are on the fleet's clock.
        self.is_clocked = first is not None
        for round_, cast in early.items():
            # One robot's clock may be ahead, and liars may join it. Most robots' is the fleet's.
            together = cast | votes.get(round_, {})
            if first is None or 2 * len(together) > self._robots:
                votes[round_] = together
        oldest = 0 if first is None or from_zero else first
        votes = {t: votes[t] for t in sorted(votes) if t >= oldest and len(votes[t]) >= quorum}
        #: How many robots vouch for each round.
        self.support = {t: len(cast) for t, cast in votes.items()}
        self._ends = {t: sorted(cast.values())[len(cast) // 2] for t, cast in votes.items()}

        stretches = self._stretches()
        main = max(stretches, key=self._weight, default=[])
        kept = [part for part in stretches if self.is_clocked or part is main]
        kept = [self._in_order(self._unreplayed(part, clock)) for part in kept]
        main = max(kept, key=self._weight, default=[])
        #: The longest stretch that the fleet ran without a pause.
        self.rounds = range(main[0], main[-1] + 1) if main else range(0)
        if main and from_zero and main[0] < 3:
            self.rounds = range(self.rounds.stop)
        #: Rounds that it ran before or after a pause.
        self.others = sum(map(len, kept)) - len(main)
        self._firsts, self._lasts = [part[0] for part in kept], [part[-1] for part in kept]
        self._vouched = [t for part in kept for t in part]
        self._ends = {t: self._ends[t] for t in self._vouched}

    def ended(self, round_: int) -> int:
        """Return when a round ended, by the listener's clock."""
        ends, vouched = self._ends, self._vouched
        if round_ in ends:
            return ends[round_]
        at = bisect_left(vouched, round_)
        a, b = vouched[max(at - 1, 0)], vouched[min(at, len(vouched) - 1)]
        step = (ends[b] - ends[a]) // (b - a) if a < b else self._period
        return ends[a] + (round_ - a) * step

    def window(self, round_: int) -> range:
        """Return the times at which a message of this round is evidence."""
        at = bisect_right(self._firsts, round_ + 3) - 1
        if at < 0 or round_ > self._lasts[at] + 1:
            return range(0)
        slack = round(SLACK * 1e9)
        return range(self.ended(round_ - 2) - slack, self.ended(round_ + 2) + slack)

    def is_early(self, round_: int, time: int) -> bool:
        """Tell whether it came before any robot with the fleet's clock would have kept it."""
        return time < self.ended(round_ - 2)

    def is_late(self, round_: int, time: int) -> bool:
        return time > self.ended(round_ + 1)

    def is_punctual(self, round_: int, time: int) -> bool:
        return not (self.is_early(round_, time) or self.is_late(round_, time))

    def _is_too_soon(self, clock: RoundClock, round_: int, time: int) -> bool:
        """Tell whether a round cannot have ended by then, on the fleet's clock."""
        return time < clock.begins(round_ + 1) - self._period // 2

    def _first_on_time(self, votes: _Votes, clock: RoundClock) -> int | None:
        # More than a quorum: the listener's clock may be wrong just as that of its own robot is.
        needed, patience = max(self._quorum, self._robots // 3 + 1), max(self._period, 10**9)
        for round_ in sorted(votes):
            latest = clock.begins(round_ + 1) + patience
            if sum(time <= latest for time in votes[round_].values()) >= needed:
                return round_
        return None

    def _stretches(self) -> list[list[int]]:
        stretches = [[first] for first in list(self._ends)[:1]]
        for a, b in pairwise(self._ends):
            # A pause takes time, so old rounds that are sent again cannot be strung together.
            pause = min(2 * abs(self._ends[b] - self._ends[a]), _GAP[1] * 1e9)
            if b - a > max(_GAP[0], pause / self._period):
                stretches.append([])
            stretches[-1].append(b)
        return stretches

    def _weight(self, stretch: list[int]) -> tuple[int, int]:
        if self.is_clocked:
            return len(stretch), stretch[-1]
        # Without a clock, a replay shows only in that it is older.
        return 2 * max(map(self.support.__getitem__, stretch)) > self._robots, stretch[-1]

    def _unreplayed(self, rounds: list[int], clock: RoundClock | None) -> list[int]:
        """Leave out those that came after a later round, of which it is certain that it ended."""
        kept, soonest = [], math.inf
        for round_ in reversed(rounds):
            if (end := self._ends[round_]) > soonest:
                continue
            kept.append(round_)
            if clock and self.is_clocked:
                is_certain = not self._is_too_soon(clock, round_, end)
            else:
                is_certain = 2 * self.support[round_] > self._robots
            soonest = end if is_certain else soonest
        return kept[::-1]

    def _in_order(self, rounds: list[int]) -> list[int]:
        """Return the most of these rounds that ended one after the other."""
        times: list[int] = []
        tails: list[int] = []
        before: dict[int, int] = {}
        for round_ in rounds:
            at = bisect_right(times, self._ends[round_])
            if at:
                before[round_] = tails[at - 1]
            times[at : at + 1], tails[at : at + 1] = [self._ends[round_]], [round_]
        chain = tails[-1:]
        while chain[-1] in before:
            chain.append(before[chain[-1]])
        return chain[::-1]

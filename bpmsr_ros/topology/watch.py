"""Warnings about a topology that is not what the algorithm or the user assumes."""

from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Bools
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.snapshots import Positions, Snapshot

#: Metres. No two real robots stand this close.
_SAME_SPOT = 0.05
#: Rounds for which a trouble must be gone before it is worth a second warning.
_QUIET = 50


def crowded(graph: Graph, adversaries: Bools, most: int) -> tuple[int, list[int]] | None:
    """Return the first normal robot that hears more than ``most`` adversaries, and those."""
    over = np.flatnonzero((graph.count_heard(adversaries) > most) & ~adversaries)
    if not len(over):
        return None
    heard = graph.in_neighbors(int(over[0]))
    return int(over[0]), heard[adversaries[heard]].tolist()


class Watch:
    """Each warning comes once, and again only after the trouble has been gone a while.

    With ``only``, data is expected for that robot alone: the others may simply be out of range.
    """

    def __init__(
        self, names: Sequence[str], adversaries: Bools, max_adversaries: int, only: str = ""
    ) -> None:
        self._expected = np.array(names) == only if only else np.ones(len(names), dtype=bool)
        self._names, self._adversaries, self._most = names, adversaries, max_adversaries
        self._can_break = adversaries.sum() > max_adversaries
        self._last_seen: dict[object, int] = {}
        self._ever_known = np.zeros(len(names), dtype=bool)

    def locality(self, round_: int, graph: Graph) -> list[str]:
        found = crowded(graph, self._adversaries, self._most) if self._can_break else None
        if found is None or not self._is_news("locality", round_):
            return []
        liars = ", ".join(self._names[place] for place in found[1][:8])
        return [
            f"the adversaries are not {self._most}-local: in round {round_}, "
            f"{self._names[found[0]]} hears {len(found[1])} of them ({liars}), "
            "so no guarantee holds"
        ]

    def data(self, round_: int, snapshot: Snapshot) -> list[str]:
        warnings, known = [], snapshot.known
        what = "position" if isinstance(snapshot, Positions) else "range"
        for group, trouble in ((self._ever_known, "stale"), (~self._ever_known, "missing")):
            robots = np.flatnonzero(group & self._expected & ~known).tolist()
            if news := [self._names[i] for i in robots if self._is_news((trouble, i), round_)]:
                warnings.append(
                    f"{what} data is {trouble} for {', '.join(news)} in round {round_}; "
                    "a robot without it has no links"
                )
        self._ever_known |= known
        if isinstance(snapshot, Positions) and known.sum() > 1:
            spread = np.ptp(snapshot.points[known], axis=0).max()
            if spread < _SAME_SPOT and self._is_news("spot", round_):
                warnings.append(
                    "all robots report the same spot, so the graph looks complete; wheel odometry "
                    "starts at zero on each robot: use a common frame, or formation.odometry: local"
                )
        return warnings

    def _is_news(self, trouble: object, round_: int) -> bool:
        last = self._last_seen.get(trouble)
        self._last_seen[trouble] = round_
        return last is None or abs(round_ - last) > _QUIET

"""Why robots are not in their places, and what to change."""

from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats
from bpmsr_ros.motion.halts import Halt
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.obstacles import clearance
from bpmsr_ros.motion.surroundings import CONTACT
from bpmsr_ros.protocol.algorithms import DEFAULT
from bpmsr_ros.results.motion import Motion
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.names import listing

#: Seconds at the end of a run over which progress is judged.
_RECENT = 5.0
#: Metres a second below which a robot or an estimate counts as standing still.
_CREEP = 0.004
#: The share of the radius beyond which a link holds a robot back.
_TAUT = 0.9


@dataclass(frozen=True)
class Cause:
    robots: list[str]
    what: str  # follows the robots' names and a colon
    remedy: str


def causes(outcome: Outcome) -> list[Cause]:
    """Give each normal robot that is out of place the first cause that fits it."""
    motion, found = outcome.motion, list[Cause]()
    if motion is None:
        return []
    left = ~outcome.scenario.is_adversary & ~motion.is_in_place
    for explain in _CAUSES:
        if not left.any():
            break
        fits, what, remedy = explain(_End(outcome, motion, left))
        if (fits & left).any():
            found.append(Cause(outcome.scenario.named(fits & left), what, remedy))
            left = left & ~fits
    return found


class _End:
    """The last seconds of a run. ``left`` are the robots that still lack a cause."""

    def __init__(self, outcome: Outcome, motion: Motion, left: Bools) -> None:
        self.outcome, self.motion, self.left = outcome, motion, left
        self.scenario, self.formation = outcome.scenario, outcome.scenario.moving()
        self.rounds = min(max(round(_RECENT / self.scenario.period), 1), outcome.rounds - 1)
        self.creep = _CREEP * max(self.rounds, 1) * self.scenario.period

    def estimate_error(self, round_: int) -> Floats:
        places, outcome = self.formation.places, self.outcome
        off = places(outcome.states[1:][round_]) - places(outcome.reference[round_])
        return np.asarray(np.linalg.norm(off, axis=1))

    def speed(self, round_: int) -> float:
        """Return how fast the fastest place moves into this round."""
        before, after = map(self.formation.places, self.outcome.reference[[round_ - 1, round_]])
        return float(np.linalg.norm(after - before, axis=1).max()) / self.scenario.period

    @property
    def moves(self) -> bool:
        return self.outcome.rounds > 1 and self.speed(-1) > 0


_Fit = tuple[Bools, str, str]


def _unknown(end: _End) -> _Fit:
    return np.isnan(end.motion.error), "no pose is known", "Record each robot's odometry"


def _cut_off(end: _End) -> _Fit:
    lost, scenario = end.outcome.lost_at, end.scenario
    fits = np.array([name in lost for name in scenario.names])
    rounds = [lost[name] for name in scenario.named(fits & end.left)] or [0]
    since = f"round {min(rounds)}" + (f" to {max(rounds)}" if max(rounds) > min(rounds) else "")
    remedy = "`bpmsr check` says what the graph lacks"
    if scenario.topology.live and not end.formation.keep_links and max(rounds):
        remedy = "Set formation.keep_links to true, so that the others wait"
    elif scenario.topology.live and scenario.obstacles:
        remedy = "Obstacles block links: leave more room round them, or widen the radius"
    elif scenario.topology.live:
        remedy = "Widen the radius or tighten the formation; `bpmsr check` finds a radius"
    return fits, f"cut off from the leaders since {since}", remedy


def _dragged(end: _End) -> _Fit:
    """An estimate has gone where no leader has been."""
    return _misled(end, np.isin(end.scenario.names, end.outcome.escaped), "dragged off by liars")


def _stalled(end: _End) -> _Fit:
    """An estimate has stopped short of a reference that stands still."""
    gained = end.estimate_error(-1 - end.rounds) - end.estimate_error(-1)
    still = (end.outcome.reference[-1 - end.rounds :] == end.outcome.reference[-1]).all()
    return _misled(end, still & (gained < end.creep), "held back by liars or neighbours")


def _misled(end: _End, suspects: Bools, how: str) -> _Fit:
    error = end.estimate_error(-1)
    fits = suspects & (error > end.formation.tolerance)
    worst = error[fits & end.left].max(initial=0)
    remedy = "`bpmsr check` says whom this algorithm can guarantee here"
    if not end.scenario.settings.algorithm.threshold:
        remedy = f"Try {DEFAULT.name}, whose followers move only while they are well connected"
    return (
        fits,
        f"{how}, with estimates up to {worst:.2f} m off",
        remedy,
    )


def _outrun(end: _End) -> _Fit:
    top, speed = end.formation.drive.max_speed, 0.0
    if end.outcome.rounds > 2:
        # The lesser of two rounds running, since a step is no speed.
        sampled = range(2, end.outcome.rounds, max(end.outcome.rounds // 200, 1))
        speed = max(min(end.speed(round_ - 1), end.speed(round_)) for round_ in sampled)
    fits = end.left & (speed > top * 1.001) & (end.moves | _progress(end))
    what = f"outrun by the reference, which moves at {speed:.3g} m/s where max_speed is {top:g}"
    return fits, what, "Slow the reference down, or raise formation.max_speed"


def _covered(end: _End) -> _Fit:
    places = end.formation.places(end.outcome.reference[-1])[:, :2]
    fits = clearance(places, end.scenario.obstacles) < end.formation.drive.radius
    return fits, "an obstacle covers the place", "Move the obstacle, or the last reference"


def _fenced(end: _End) -> _Fit:
    fits = ~end.formation.fence.holds(end.formation.places(end.outcome.reference[-1]))
    return fits, "the place is outside the fence", Halt("fence").remedy


def _trailing(end: _End) -> _Fit:
    moved = end.motion.points[-1] - end.motion.points[-2 - end.rounds]
    fits = end.left & end.moves & (np.linalg.norm(moved, axis=1) > end.creep)
    worst = end.motion.error[fits].max(initial=0)
    return (
        fits,
        f"following a reference that is still moving, at most {worst:.2f} m behind",
        "Run until it stops, slow it down, or allow for the lag in formation.tolerance",
    )


def _late(end: _End) -> _Fit:
    return _progress(end), "still on the way", "Run more rounds"


def _taken(end: _End) -> _Fit:
    points, places = end.motion.points[-1], end.formation.places(end.outcome.reference[-1])
    rows = np.flatnonzero(end.left)
    apart = np.nan_to_num(lengths(places[rows, None] - points), nan=np.inf)
    # One that is itself on its way will move on.
    near = (apart < CONTACT * end.formation.drive.radius) & end.scenario.is_adversary
    fits = np.isin(np.arange(len(points)), rows[near.any(axis=1)])
    squatters = listing(end.scenario.named(np.asarray(near.any(axis=0))))
    return fits, f"the place is taken by {squatters}", "Move that robot, or the last reference"


def _waiting(end: _End) -> _Fit:
    from bpmsr_ros.scenario.driving import kept_links

    links, points = kept_links(end.scenario), end.motion.points[-1]
    if links is None:
        return np.zeros_like(end.left), "", ""
    taut = lengths(points[links.partners] - points[:, None]) > _TAUT * end.scenario.topology.radius
    behind = (links.partners >= 0) & taut & ~end.motion.is_in_place[links.partners]
    awaited = np.unique(links.partners[behind & end.left[:, None]])
    # The furthest behind come first, as the rest may only be waiting for those.
    awaited = awaited[np.argsort(-end.motion.error[awaited], kind="stable")]
    who = listing([end.scenario.names[place] for place in awaited], 3)
    return (
        np.asarray(behind.any(axis=1)),
        f"keeping links to robots that are not in place, the furthest first: {who}",
        "Run more rounds or lower formation.patience; a robot gives up on at most F partners",
    )


def _stuck(end: _End) -> _Fit:
    return (
        end.left,
        "held up by an obstacle or by other robots",
        "Run more rounds in case they are only waiting; otherwise make more room",
    )


def _progress(end: _End) -> Bools:
    """Tell who has come nearer to its last place in the last seconds."""
    then = end.motion.points[-2 - end.rounds] - end.formation.places(end.outcome.reference[-1])
    return np.asarray(np.linalg.norm(then, axis=1) - end.motion.error > end.creep)


_CAUSES = (
    _unknown,
    _fenced,
    _dragged,
    _cut_off,
    _stalled,
    _outrun,
    _covered,
    _trailing,
    _late,
    _taken,
    _waiting,
    _stuck,
)

"""Link keeping: a robot waits for its partners, and gives up on a few that make no progress.

Lee and Panagou keep a fleet's graph robust with a control barrier function (arXiv:2409.14675, and
in distributed form arXiv:2504.03120). This is a simpler rule to the same end: a robot never moves
away from a partner faster than ``APPROACH`` times the range that is left. It only ever holds a
robot back, so no partner can pull it anywhere.

Each row of the arrays here is one robot's own memory, and no row reads another. A node uses one
row, and the simulator all.
"""

from dataclasses import dataclass

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.motion.kinematics import placed
from bpmsr_ros.motion.limits import APPROACH, Limits
from bpmsr_ros.motion.links import Links
from bpmsr_ros.motion.neighbors import lengths
from bpmsr_ros.motion.progress import Standstill

#: The share of the range that is left unused, where the formation has twice as much to spare.
_CUSHION = 0.03
#: A link holds a robot back if it leaves it less than this share of the speed that it wants.
_HOLDS = 0.5
#: Seconds after which a robot that goes round an obstacle stops
#: waiting for a partner that is ahead of it.
_STALEMATE = 2.0
#: Steps by which it must be ahead. One whose estimate merely lags is exactly as far behind.
_LEAD = 6
#: The share of the range that an overdue partner must gain, which a liar's jitter does not.
_AMENDS = 0.25
#: Times the patience. A queue through a passage may take that long to bring a partner back.
_GONE = 6


@dataclass(frozen=True)
class Rules:
    radius: float  # metres up to which a link holds
    reach: float  # metres up to which a robot knows another's pose
    liars: int  # F
    patience: float  # seconds
    step: float  # metres that count as progress


@dataclass(frozen=True, eq=False)
class Ties:
    """What some robots know of their partners at one moment."""

    limits: Limits
    partners: Floats  # (robots, links, 2 or 3): where each was last seen
    awaited: Bools  # (robots, links): not given up on
    in_range: Bools  # (robots, links)
    long_gone: Bools  # (robots, links): out of reach, and waited for many times the patience


class LinkKeeper:
    def __init__(self, offsets: Floats, links: Links, rules: Rules) -> None:
        self._links, self._rules = links, rules
        self._offsets = offsets[links.partners]
        spare = rules.radius - lengths(self._offsets - offsets[:, None])
        self._longest = rules.radius - np.clip(spare / 2, 0, _CUSHION * rules.radius)
        self._seen = np.full(self._offsets.shape, np.nan)
        self._resting = Standstill(len(offsets), _LEAD * rules.step)
        self._met = np.zeros(links.partners.shape, dtype=bool)  # has been in range
        # Since a partner last made progress: the seconds waited for it, and the metres it gained.
        self._waited, self._gained = np.zeros((2, *links.partners.shape))

    def ties(
        self,
        everyone: Floats,
        who: Ints,
        estimates: Floats,
        goals: Floats,
        wanted: Floats,
        detours: Bools,
        seconds: float,
    ) -> Ties:
        """Return the ties of ``who``, ``seconds`` after the last call, at ``wanted`` speeds."""
        rules, partners, points = self._rules, self._links.partners[who], everyone[who]
        before, now = self._seen[who], everyone[partners]
        # One that is out of reach most likely stands where it was last seen.
        visible = (partners >= 0) & (lengths(now - points[:, None]) <= rules.reach)
        seen = np.where(visible[..., None], now, before)
        # Unless that spot is in view, and empty: then it has driven off by itself.
        seen[~visible & (lengths(seen - points[:, None]) <= rules.reach)] = np.nan
        self._seen[who] = seen
        away = points[:, None] - seen
        distances = lengths(away)
        known, in_range = ~np.isnan(distances), distances <= rules.radius + 1e-9
        self._met[who] |= in_range
        limits = Limits(
            np.where(known[..., None], away / np.maximum(distances, 1e-9)[..., None], 0),
            np.where(known, APPROACH * np.maximum(self._longest[who] - distances, 0), np.inf),
        )

        places = placed(self._offsets[who], estimates[:, None])
        behind = lengths(places - seen)
        holds = (limits.excess(_HOLDS * wanted) > 0) | (known & ~in_range)
        # All the partners of a robot that stands still run out of patience together.
        astray = behind > _LEAD * rules.step
        late = holds | astray
        waited = self._wait(who, late, lengths(places - before) - behind, seconds)
        # Two must not wait for each other. If they are apart, or neither gets on, the one with
        # further to go drives, even if its way first leads away from the other.
        stalemate = np.where(detours, min(_STALEMATE, rules.patience), rules.patience)
        easy = in_range & ((waited < stalemate[:, None]) | ~holds)
        # Once the estimate has come to rest, a partner in its place has nothing to catch up on.
        easy &= astray | (self._resting.note(who, goals, seconds) < rules.patience)[:, None]
        lead = np.where(self._met[who], _LEAD * rules.step, 0)
        awaited = known & (easy | (behind + lead > lengths(goals - points)[:, None]))
        awaited &= ~self._given_up(who, holds & (waited > rules.patience), behind)
        speeds = np.where(awaited, limits.speeds, np.inf)
        long_gone = ~visible & (waited > _GONE * rules.patience)
        return Ties(Limits(limits.directions, speeds), seen, awaited, in_range, long_gone)

    def _wait(self, who: Ints, late: Bools, gains: Floats, seconds: float) -> Floats:
        """Return how long each partner has been ``late`` without making progress.

        Ground that a partner loses it must first make up, so going to and fro is no progress.
        """
        gained = self._gained[who] + np.where(np.isnan(gains), 0, gains)
        rules = self._rules
        needed = np.where(self._waited[who] > rules.patience, _AMENDS * rules.radius, rules.step)
        idle = late & (gained < needed)
        self._gained[who] = np.where(idle, gained, 0)
        self._waited[who] = waited = np.where(idle, self._waited[who] + seconds, 0)
        return waited

    def _given_up(self, who: Ints, overdue: Bools, behind: Floats) -> Bools:
        """Of the overdue partners, give up on the F that are furthest from their places."""
        if not overdue.any():
            return overdue
        # These take none of the F turns. A liar may have left any number of them without an
        # estimate, and no wait would change that.
        unsure = self._links.fragile[self._links.partners[who]] | ~self._met[who]
        order = np.argsort(np.where(overdue & ~unsure, -behind, np.inf), axis=1, kind="stable")
        return np.asarray(overdue & (unsure | (order.argsort(axis=1) < self._rules.liars)))

"""What one robot knows of where it is and where the others are, and whether it can trust that."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.halts import POSE_FAULTS, Halt
from bpmsr_ros.motion.kinematics import Drive, compose, linear
from bpmsr_ros.motion.neighbors import closest_pair
from bpmsr_ros.motion.origins import (
    PATIENCE,
    Numbers,
    Origins,
    Whereabouts,
    has_left,
    is_pose,
    origin_at,
    own_origin,
)
from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.motion.tracks import OwnTrack, Track

#: Seconds that a base may have driven on since its earlier node last told its pose.
_UNTOLD = 2.0
#: Seconds that it listens for a node that could remember it, which DDS may be slow to find.
_LONELY = 10.0


@dataclass(frozen=True, eq=False)
class Post:
    """What a scenario tells one robot's lookout."""

    names: Sequence[str]
    place: int
    starts: Floats  # (robots, 3 or 4)
    neighbors: Collection[int]  # in the formation: it does not drive before it has seen them
    drive: Drive
    timeout: float  # seconds after which a pose is stale
    local: bool  # each robot's first reading is its start
    world_frame: str
    liars: int
    skipped: Collection[str]  # of halts.CHECKS


class Word(NamedTuple):
    """What another robot's node says. Whatever it leaves out is empty."""

    halt: str
    origin: Numbers
    pose: Numbers
    memory: tuple[Numbers, Numbers] | None  # the origin and the pose that it has of the listener


class Lookout:
    """``now`` is the fleet's time, and ``steady`` that of the wall, by which discovery goes."""

    def __init__(self, post: Post) -> None:
        self.post = post
        #: The numbers in a pose.
        self.size = len(post.starts[0])
        self._origins = Origins(post.starts)
        #: With local odometry, the pose in the world from which its own readings count.
        self.origin: Floats | None = None
        self._memories: dict[int, tuple[Numbers, Numbers]] = {}
        self._first: tuple[Floats, float] | None = None
        self._latest: Floats | None = None
        self._unplaced = False
        #: Whether it has heard a robot that knows its own place.
        self._has_company = False
        #: Whether another robot has left its start, and those that have yet to find their origin.
        self._under_way, self._asking = False, set[int]()
        #: Whether a neighbour still stands on its start, as it does until it has seen this robot.
        self._is_awaited = False
        #: When each robot's last valid reading came, and those that do not trust their own.
        self._come: dict[int, float] = {}
        self._doubters: set[int] = set()
        self.frames: dict[int, str] = {}
        self.begin()

    @property
    def pose(self) -> Floats:
        """Its own last trusted pose; NaN before the first."""
        return np.array(self.poses[self.post.place])

    def begin(self) -> None:
        """Take every robot to be wherever it is next seen, as after a simulation's reset."""
        #: (robots, 3 or 4). One that falls silent most likely stands where it was last seen.
        self.poses = np.full(self.post.starts.shape, np.nan)
        self.own = OwnTrack(self.post.drive, self._checks("jump"))
        self._tracks: dict[int, Track] = {self.post.place: self.own}
        self._sure = Whereabouts(self.post.drive, self.post.timeout)
        self.has_driven = False

    def see(self, place: int, reading: Reading, now: float, steady: float) -> None:
        post, pose = self.post, reading.pose(self.size > 3)
        if np.isfinite(pose).all():
            self._come[place] = now
            frame = self.frames.get(place)
            if reading.frame and frame != reading.frame:
                self.frames[place] = reading.frame
                # As when localisation starts. That all are in one frame is checked anyway.
                if frame and self._checks("frames") and not post.local:
                    self._start_track(place)
            located = self._locate(place, pose, steady) if post.local else pose
            if located is None:
                return
            pose = located
        if place in self._doubters:
            return
        if post.local:
            self._sure.follow(place, pose, now, (post.starts[place], self._origins.of(place)))
        track = self._tracks.get(place) or self._start_track(place)
        track.see(pose, reading.stamp, now)
        if track.pose is not None:
            self.poses[place] = track.pose

    def hear(self, place: int, word: Word) -> None:
        """Take what another robot's node says of itself, and remembers of this robot."""
        if word.halt in POSE_FAULTS:
            # It stands still, wherever its readings now put it.
            self._doubters.add(place)
            if is_pose(word.pose, self.size):
                self.poses[place] = word.pose
            elif place in self._sure.poses:
                self.poses[place] = self._sure.poses[place]
        elif place in self._doubters:
            self._doubters.remove(place)
            self._start_track(place)
        if not self.post.local:
            return
        if self._origins.tell(place, word.origin):
            self._start_track(place)
        is_placed = is_pose(word.origin, self.size) and is_pose(word.pose, self.size)
        (self._asking.discard if is_placed else self._asking.add)(place)
        if is_placed:
            self._has_company = True
            self._sure.poses[place] = np.array(word.pose)
        is_away = is_placed and has_left(self.post.starts[place], word.pose)
        self._under_way |= is_away or word.halt == "unplaced"
        self._is_awaited |= is_placed and not is_away and place in self.post.neighbors
        if word.memory and all(is_pose(numbers, self.size) for numbers in word.memory):
            self._memories[place] = word.memory

    def memories(self) -> dict[int, tuple[Numbers, Numbers]]:
        """Return the origin and the last pose of its neighbours, and of robots that lack theirs."""
        places = {*self.post.neighbors, *self._asking} if self.origin is not None else ()
        sure = self._sure.poses
        known = {p: (self._origins.of(p), sure.get(p, self.poses[p])) for p in sorted(places)}
        return {
            place: (tuple(origin), tuple(pose))
            for place, (origin, pose) in known.items()
            if origin is not None and np.isfinite(pose).all()
        }

    def forget(self, place: int) -> None:
        self.poses[place] = np.nan
        self._tracks.pop(place, None)
        self._sure.poses.pop(place, None)
        self.frames.pop(place, None)
        self._doubters.discard(place)

    def lost(self, now: float) -> list[int]:
        """Return the robots that were seen once, and have no plausible pose now."""
        oldest = now - self.post.timeout
        return [p for p, track in self._tracks.items() if -np.inf < track.time < oldest]

    def trust(self) -> None:
        """The operator vouches for its pose.

        With local odometry a jump is a reset, so it stands where it was before. If it has lost its
        place altogether, it stands on its start.
        """
        post, own = self.post, self.own
        if self._latest is not None and self._unplaced:
            self.origin, self._unplaced = origin_at(post.starts[post.place], self._latest), False
        elif self._latest is not None and own.fault == "jump" and own.pose is not None:
            self.origin = origin_at(own.pose, self._latest)
        self._start_track(post.place)

    def doubt(self, now: float, steady: float) -> Halt | None:
        """Return why it must not drive by these poses, if there is a reason."""
        post, own, names = self.post, self.own, self.post.names
        if own.fault:
            return Halt(own.fault)
        placing = self._first is not None and self.origin is None
        if not (placing or 0 <= now - own.time <= post.timeout):
            return Halt("odometry")
        if self._checks("frozen") and own.is_frozen(post.timeout):
            return Halt("frozen")
        if self._checks("astray") and own.is_astray:
            return Halt("astray")
        if self._checks("frames") and not post.local:
            frame = post.world_frame or self.frames.get(post.place)
            for place in [p for p, other in self.frames.items() if frame and other != frame]:
                if self._is_heard(place, now):
                    return Halt("frames", names[place])
                # It has fallen silent, and what it said places it nowhere.
                self.forget(place)
                del self._come[place]
        if self._unplaced:
            return Halt("unplaced")
        if self._checks("unseen") and (unseen := set(post.neighbors) - self._come.keys()):
            return Halt("unseen", names[min(unseen)])
        if placing:
            return Halt("origins", names[min(self._awaited(steady), default=post.place)])
        return None if self.has_driven else self._doubt_at_the_start(now)

    def _doubt_at_the_start(self, now: float) -> Halt | None:
        post = self.post
        for place in post.neighbors if self._checks("unseen") else ():
            if np.isnan(self.poses[place, 0]):
                return Halt("origins" if post.local else "unseen", post.names[place])
        # Any two: if their odometry starts at zero, so does that of a robot which has moved since.
        heard = [[self._is_heard(place, now)] for place in range(len(self.poses))]
        a, b, apart = closest_pair(np.where(heard, linear(self.poses), np.nan))
        if self._checks("overlap") and apart < 2 * post.drive.radius - 1e-6:
            return Halt("overlap", post.names[b if a == post.place else a])
        return None

    def _is_heard(self, place: int, now: float) -> bool:
        return abs(now - self._come.get(place, -np.inf)) <= self.post.timeout

    def _checks(self, reason: str) -> bool:
        return reason not in self.post.skipped

    def _start_track(self, place: int) -> Track:
        kind = OwnTrack if place == self.post.place else Track
        track = self._tracks[place] = kind(self.post.drive, self._checks("jump"))
        if isinstance(track, OwnTrack):
            self.own = track
        return track

    def _locate(self, place: int, reading: Floats, steady: float) -> Floats | None:
        post = self.post
        if place != post.place:
            return self._origins.locate(place, reading, steady)
        self._first, self._latest = self._first or (reading, steady), reading
        if self.origin is None and not self._awaited(steady):
            reach = _UNTOLD * post.drive.max_speed + post.drive.radius
            evidence = self._first[0], self._memories.values(), post.liars, reach, reading
            # In a fleet that is under way, that no one remembers it does not put it on its start.
            if self._memories or self._is_awaited or not self._under_way:
                self.origin = own_origin(post.starts[place], *evidence)
            self._unplaced = self.origin is None
        return None if self.origin is None else compose(self.origin, reading)

    def _awaited(self, steady: float) -> list[int]:
        """Return the neighbours that may yet tell of an earlier node of this robot."""
        # The others first have to hear that it asks.
        is_found = self._has_company or self._asking.issuperset(self.post.neighbors)
        patience = PATIENCE if is_found else _LONELY
        if self._first is None or steady - self._first[1] <= patience:
            return list(self.post.neighbors)
        silent = [p for p in self.post.neighbors if not self._origins.has_spoken(p, steady)]
        return silent if self._checks("unseen") else []

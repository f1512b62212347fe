"""What a whole fleet has received in a round, laid out for an algorithm's ``update_all``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpmsr_ros.arrays import Ints, offsets_in

#: Robots handled at a time, so that the work stays in the processor's cache.
BATCH = 2048


@dataclass(frozen=True)
class Batch:
    """The values that some robots hold, each robot's own among them. Robots count from 0 here."""

    robots: slice  # of the fleet
    #: In any order: each value's row in the fleet's own values and then the table; its robot.
    rows: Ints
    owners: Ints
    #: Once they are sorted by robot: each one's robot, and where each robot's begin.
    holders: Ints
    bounds: Ints


@dataclass(frozen=True, eq=False)
class Heard:
    """Robot ``receivers[i]`` holds row ``sources[i]`` of some table."""

    size: int
    sources: Ints
    receivers: Ints  # ascending

    @cached_property
    def offsets(self) -> Ints:
        """Robot i's are those from ``offsets[i]`` up to ``offsets[i + 1]``."""
        return offsets_in(self.receivers, self.size)

    @cached_property
    def batches(self) -> list[Batch]:
        batches = []
        for first in range(0, self.size, BATCH):
            offsets = self.offsets[first : first + BATCH + 1]
            links, places = slice(offsets[0], offsets[-1]), np.arange(len(offsets))
            bounds, local = offsets - offsets[0] + places, places[:-1]
            rows = np.concatenate([self.sources[links] + self.size, first + local])
            owners = np.concatenate([self.receivers[links] - first, local], dtype=np.int32)
            robots = slice(first, first + len(local))
            batches.append(Batch(robots, rows, owners, local.repeat(np.diff(bounds)), bounds))
        return batches

"""Recorded positions, ranges or contacts, whatever file they came from."""

from dataclasses import dataclass
from typing import Literal

from bpmsr_ros.arrays import Floats, Ints

Kind = Literal["positions", "ranges", "contacts"]


@dataclass(frozen=True, eq=False)
class Samples:
    """Measurements in ascending order of time. Rows with a missing value are left out.

    ======================  ==========  ===========================================================
    ``kind``                ``who``     ``values``
    ======================  ==========  ===========================================================
    positions               (m, 1)      (m, 3): x, y and z in metres
    ranges                  (m, 2)      (m, 1): metres
    contacts                (m, 2)      (m, 1): when the contact ends, or NaN for a single sighting
    ======================  ==========  ===========================================================
    """

    kind: Kind
    names: tuple[str, ...]
    times: Floats  # seconds since the first sample
    who: Ints  # indices into ``names``
    values: Floats

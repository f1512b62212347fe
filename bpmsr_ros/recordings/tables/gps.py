"""Positions that are tied to the Earth: fixes, and PX4's offsets from a reference point."""

import math
import re

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.recordings.tables.messages import Notices, Place
from bpmsr_ros.recordings.tables.table import Cells
from bpmsr_ros.topology.geodesy import Fix, to_local

#: What a row's position is given in.
METRES, DEGREES, REFERENCED, UNREFERENCED = range(4)

#: For the headers of a receiver's status, the cells that mean no fix.
_NO_FIX = {
    ".*fixtype": r"[01]([.,]0*)?",  # MAVLink and PX4
    ".*statusstatus": r"-1([.,]0*)?",  # NavSatFix
    "(?:gps)?fix(?:quality)?|xyvalid": r"0([.,]0*)?|false|no",  # NMEA, and PX4's local position
}
_UNITS = "`units: {lat: UNIT, lon: UNIT}`"
_NEAR_ZERO = 0.01  # degrees; a simulator's world lies there unless it is given a place


def is_status(key: str) -> bool:
    return any(re.fullmatch(header, key) for header in _NO_FIX)


def lacks_fix(cells: Cells, key: str) -> Bools:
    """Read a status column, whose header has this ``key``."""
    words = next(words for header, words in _NO_FIX.items() if re.fullmatch(header, key))
    pattern = re.compile(f"{words}|no[ _]?(?:fix|gps)|none")
    return np.asarray(cells.each(lambda word: pattern.fullmatch(word) is not None) > 0)


def check_degrees(fixes: Floats, latitudes: Cells, longitudes: Cells) -> None:
    sizes = np.nan_to_num(np.abs(fixes[:, :2]), posinf=0)
    for axis, (field, most, cells) in enumerate((("lat", 90, latitudes), ("lon", 360, longitudes))):
        cells.refuse(
            sizes[:, axis] > most,
            f"is beyond {most} degrees, so it is no {field}; write decimal degrees, or state what "
            f"they are with {_UNITS}",
        )


def check_radians(fixes: Floats, place: Place, notices: Notices) -> None:
    """Judge all of a file's fixes at once: a few wild ones among degrees are no radians."""
    sizes, fix = np.abs(fixes[:, :2]), f"state deg or rad with {_UNITS}"
    if sizes.max() <= _NEAR_ZERO:
        notices.add(place, f"took fixes close to 0, 0 for degrees; {fix}")
    elif (sizes <= (math.pi / 2, 2 * math.pi)).all():
        raise place.error(
            f"the fixes may be radians, since in degrees they lie in the Gulf of Guinea; {fix}"
        )


class References:
    """Moves PX4's positions north, east and down of each vehicle's own point to the first one."""

    def __init__(self) -> None:
        self._first: Fix | None = None
        self._height = math.nan  # the first that is known

    def shifts(self, points: Floats) -> tuple[Ints, dict[str, Floats]]:
        """Return whether each row has a reference point, and what to add to its x, y and z."""
        known = np.isfinite(points[:, :2]).all(axis=1) & points[:, :2].any(axis=1)
        marks = np.where(known, REFERENCED, UNREFERENCED).astype(np.int32)
        if not known.any():
            return marks, {}
        offsets, points = np.zeros(points.shape), points[known]
        has_height = np.isfinite(points[:, 2])
        if math.isnan(self._height) and has_height.any():
            self._height = points[has_height, 2][0]
        self._first = self._first or Fix(points[0, 0], points[0, 1], np.nan_to_num(self._height))
        points[:, 2] = self._first.height + np.where(has_height, points[:, 2] - self._height, 0)
        offsets[known] = to_local(points, self._first)
        east, north, up = offsets.T
        return marks, {"x": north, "y": east, "z": -up}

"""Loggers whose headers leave out the units, which their formats define.

A unit is supplied only while the stamps still look as the logger wrote them, since people
convert the numbers and keep the header.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from bpmsr_ros.recordings.tables.columns import Request
from bpmsr_ros.recordings.tables.layout import Layout, split_line
from bpmsr_ros.recordings.tables.shapes.sheet import Sheet
from bpmsr_ros.scenario.table_fields import METRIC

#: The position of a sensor's frame, seen from a reference frame: `p_RS_R_x [m]`.
_EUROC = re.compile(r"p_[a-z]{2}(?:_[a-z])?_([xyz])(?: *\[.*)?")
_NANOSECONDS_SINCE_1970 = re.compile(r"\d{18,19}(?:[.,]0)?")
#: Microseconds between two rows of PX4's: from 500 a second to one in five seconds.
_PX4_STEPS = range(2000, 5_000_001)
_LOOKED_AT = 12  # rows
_WHOLE = re.compile(r"(-?[0-9]{1,19})(?:[.,]0)?")
_PX4_MARKS = {"timestamp_sample", "ref_lat", "time_utc_usec", "lat_lon_reset_counter"}


def recognise(layout: Layout, lines: list[str], request: Request) -> Sheet | None:
    names = [re.sub(r"\b \b", "_", header.casefold()) for header in layout.headers]
    if not names or request.kind == "contacts":
        return None
    return _px4(layout, names, lines) or _euroc(layout, names) or _rostopic(layout, names)


def _euroc(layout: Layout, names: list[str]) -> Sheet | None:
    axes = [(match[1], at) for at, name in enumerate(names) if (match := _EUROC.fullmatch(name))]
    if sorted(axis for axis, _ in axes) != list(METRIC):
        return None
    return Sheet("EuRoC", _in_nanoseconds(layout), dict(axes))


def _rostopic(layout: Layout, names: list[str]) -> Sheet | None:
    """``rostopic echo -p`` of ROS 1."""
    if names[0] != "time" or not any(name.startswith("field.") for name in names):
        return None
    return Sheet("rostopic table", _in_nanoseconds(layout))


def _px4(layout: Layout, names: list[str], lines: list[str]) -> Sheet | None:
    """``ulog2csv``'s files of local position, global position and GPS."""
    if "timestamp" not in names or not _PX4_MARKS.intersection(names):
        return None
    rows = [line for line in lines[layout.first_line - 1 :] if line][-_LOOKED_AT:]

    def numbers(name: str) -> list[int]:
        """Return a column's whole numbers, other than 0."""
        cells = (dict(zip(names, split_line(row, layout.separator), strict=False)) for row in rows)
        matches = (_WHOLE.fullmatch(row.get(name, "")) for row in cells)
        return sorted({int(match[1]) for match in matches if match} - {0})

    units = {"time_utc_usec": "us"}
    if min((b - a for a, b in pairwise(numbers("timestamp"))), default=0) in _PX4_STEPS:
        units["timestamp"] = "us"
    if "time_utc_usec" in names and max(map(abs, numbers("lat")), default=0) > 90:
        # The GPS topic held whole numbers until it got `latitude_deg`.
        units |= {"lat": "degE7", "lon": "degE7", "alt": "mm"}
    # Like receivers have the same `device_id`, so it must not pass for the robot.
    fields = {"height": "altitude_msl_m", "receiver": "device_id"}
    if {"x", "y", "ref_lat", "ref_lon"} <= {*names}:
        fields = {name: name for name in ("ref_lat", "ref_lon", "ref_alt")} | {"fix": "xy_valid"}
    # Only the GPS clock is the same on all vehicles.
    fields["t"] = "time_utc_usec" if numbers("time_utc_usec") else "timestamp"
    indices = {field: names.index(name) for field, name in fields.items() if name in names}
    caution = "PX4 counts time from each vehicle's boot, so several logs may not line up"
    caution = caution if fields["t"] == "timestamp" else ""
    by_index = {names.index(name): unit for name, unit in units.items() if name in names}
    return Sheet("PX4 log", _with_units(layout, by_index), indices, caution=caution)


def _in_nanoseconds(layout: Layout) -> Layout:
    stamps = [
        at for at, cell in enumerate(layout.sample) if _NANOSECONDS_SINCE_1970.fullmatch(cell)
    ]
    return _with_units(layout, dict.fromkeys(stamps, "ns"))


def _with_units(layout: Layout, units: Mapping[int, str]) -> Layout:
    supplied = tuple(units.get(index, "") for index in range(layout.width))
    return replace(layout, units=layout.units or supplied)

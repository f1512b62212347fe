"""The fields that a scenario's ``columns`` and ``units`` may name, for each kind of trace."""

import math
import re

from bpmsr_ros.topology.samples import Kind

METRIC, GEODETIC = ("x", "y", "z"), ("lat", "lon", "height")
FIELDS: dict[Kind, tuple[str, ...]] = {
    "positions": ("t", "robot", *METRIC, *GEODETIC),
    "ranges": ("t", "a", "b", "range"),
    "contacts": ("t", "a", "b", "end", "state"),
}
ROBOT_FIELDS: dict[Kind, tuple[str, ...]] = {
    "positions": ("robot",),
    "ranges": ("a", "b"),
    "contacts": ("a", "b"),
}
OPTIONAL_FIELDS = ("z", "height", "end", "state")
NEEDED_FIELDS = {
    kind: tuple(field for field in fields if field not in (*OPTIONAL_FIELDS, *GEODETIC))
    for kind, fields in FIELDS.items()
}

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_DEGREES = {"deg": 1.0, "degE7": 1e-7, "rad": math.degrees(1)}
_RATE = re.compile(r"(\d{1,6}(?:\.\d{1,9})?) ?(?:hz|fps)", re.IGNORECASE)

#: For each field, its unit names and their sizes in seconds, metres or degrees; the default first.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("t", "end"), _SECONDS),
    **dict.fromkeys((*METRIC, "height", "range"), _METRES),
    **dict.fromkeys(("lat", "lon"), _DEGREES),
    **{field: {} for field in ("robot", "a", "b", "state")},
}


def frame_rate(field: str, unit: str) -> float:
    """Return the rate in a time's unit such as ``120 Hz``, which counts frames; else 0."""
    match = _RATE.fullmatch(unit.strip()) if UNITS[field] is _SECONDS else None
    return float(match[1]) if match else 0.0


def default_unit(field: str) -> str:
    return next(iter(UNITS[field]))


def unit_size(field: str, unit: str | None) -> float:
    if unit is None:
        return 1.0
    return UNITS[field].get(unit) or 1 / frame_rate(field, unit)

"""The fields that a scenario's ``columns`` and ``units`` may name, for each kind of trace."""

from bpmsr_ros.topology.samples import Kind

FIELDS: dict[Kind, tuple[str, ...]] = {
    "positions": ("t", "robot", "x", "y", "z"),
    "ranges": ("t", "a", "b", "range"),
    "contacts": ("t", "a", "b", "end"),
}
ROBOT_FIELDS = ("robot", "a", "b")
OPTIONAL_FIELDS = ("z", "end")

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}

#: For each field, its unit names and their sizes in seconds or metres. A robot has no unit.
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("t", "end"), _SECONDS),
    **dict.fromkeys(("x", "y", "z", "range"), _METRES),
    **{field: {} for field in ROBOT_FIELDS},
}

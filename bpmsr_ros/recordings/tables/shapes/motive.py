"""OptiTrack Motive's CSV export.

Its first line holds pairs of settings. Rows then give each column's type of asset, its name, its
id, whether it is a rotation or a position, and its axis. Early versions do not label those rows.
"""

import re
from itertools import zip_longest

from bpmsr_ros.recordings.tables.columns import Group
from bpmsr_ros.recordings.tables.layout import Layout, is_blank, split_line
from bpmsr_ros.recordings.tables.shapes.sheet import Sheet
from bpmsr_ros.scenario.names import robot_name
from bpmsr_ros.scenario.table_fields import METRIC

_AXES = re.compile(r'\s*"?frame"? *([,;\t|]) *"?time', re.IGNORECASE)
_HEAD_LINES = 40
#: The types that can be robots. A file's markers count only if it has no rigid body.
_ASSETS = ("rigid body", "marker")


def recognise(lines: list[str]) -> Sheet | None:
    found = ((at, _AXES.match(line)) for at, line in enumerate(lines[:_HEAD_LINES]))
    at, match = next(((at, match) for at, match in found if match), (0, None))
    if match is None:
        return None
    rows = [split_line(line, match[1]) for line in lines[:at] if not is_blank(line)]
    if not rows or "position" not in _folded(rows[-1][2:]):
        return None
    unit = next(filter(None, (_setting(row, "length units") for row in rows)), "")
    rows = [row for row in rows if _folded(row[:1]) in ([""], ["type"], ["name"], ["id"])] or rows
    labelled = {label: row for row in rows for label in _folded(row[:2]) if label}
    types, names = labelled.get("type", []), labelled.get("name", [])
    if not labelled and len(rows) > 2:
        types, names = rows[:2]

    axes = split_line(lines[at], match[1])
    headers = axes[:2]
    assets: dict[str, dict[str, dict[str, int]]] = {asset: {} for asset in _ASSETS}
    is_plain = True  # or else nothing tells two bodies apart, and `columns` must
    columns = zip_longest(_folded(types), names, rows[-1], axes, fillvalue="")
    for index, (asset, name, quantity, axis) in list(enumerate(columns))[2 : len(axes)]:
        headers.append("/".join(filter(None, (name, quantity, axis))))
        own = assets.get(asset or _ASSETS[0])
        if own is not None and quantity.casefold() == "position" and axis.casefold() in METRIC:
            is_plain &= own.setdefault(name, {}).setdefault(axis.casefold(), index) == index
    chosen = next(filter(None, assets.values()), {})
    bodies: list[Group] = [((robot_name(name),), body) for name, body in chosen.items() if is_plain]
    units = ("", "", *[unit] * (len(headers) - 2))
    layout = Layout(match[1], tuple(headers), units, len(headers), at + 1, at + 2)
    return Sheet("Motive export", layout, {"t": 1}, bodies)


def _folded(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells]


def _setting(row: list[str], name: str) -> str:
    return dict(zip(_folded(row), row[1:], strict=False)).get(name, "")

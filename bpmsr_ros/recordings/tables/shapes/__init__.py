"""The shapes that tools give their tables. Each is recognised by its header, and only says where
the cells are: all of them are then read in one way."""

from dataclasses import replace
from pathlib import Path

from bpmsr_ros.recordings.tables.columns import ColumnFinder, Request
from bpmsr_ros.recordings.tables.layout import find_layout
from bpmsr_ros.recordings.tables.messages import Notices, Place
from bpmsr_ros.recordings.tables.shapes import loggers, motive, one, wide
from bpmsr_ros.recordings.tables.shapes.sheet import Sheet


def find_sheet(lines: list[str], path: Path, request: Request, notices: Notices) -> Sheet | None:
    """Work out from a file's first lines where its samples are, or return None if it has none."""
    sheet = motive.recognise(lines) or one.recognise(lines)
    if sheet is None:
        layout = find_layout(lines, request.knows, wide.names_an_axis)
        if layout is None:
            return None
        sheet = loggers.recognise(layout, lines, request) or Sheet("table", layout)
    layout = sheet.layout
    place = Place(path, layout.header_line)
    if layout.splits_tabbed_cells:
        notices.add(place, "has tabs and blanks, and was split at both")
    if sheet.caution and "t" not in request.columns:
        notices.add(place, sheet.caution)
    groups = wide.groups(sheet, request, place, notices)
    tracks = ColumnFinder(request, layout, place, notices).tracks(sheet.indices, groups)
    is_wide = len(tracks) > 1 and sheet.format == "table"
    return replace(sheet, tracks=tracks, format="wide table" if is_wide else sheet.format)

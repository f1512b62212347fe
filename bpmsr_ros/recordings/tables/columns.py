"""Which column holds each field, and in which unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables.headers import (
    is_duration,
    probably_means,
    read_label,
    surely_means,
    unit_name,
)
from bpmsr_ros.recordings.tables.layout import Layout
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.scenario.names import listing, suggestion
from bpmsr_ros.scenario.table_fields import FIELDS, OPTIONAL_FIELDS, UNITS
from bpmsr_ros.topology.samples import Kind

_LINK_STATES = ("state", "status", "event", "action", "connected", "contact", "link", "up")


@dataclass(frozen=True)
class Request:
    """What the scenario says about its trace files."""

    kind: Kind
    columns: Mapping[str, str | int]
    units: Mapping[str, str]

    def __post_init__(self) -> None:
        for key, fields in (("columns", self.columns), ("units", self.units)):
            known = [field for field in FIELDS[self.kind] if key == "columns" or UNITS[field]]
            for field in fields:
                if field not in known:
                    hint = suggestion(str(field), known)
                    raise InputError(f"{key}: '{field}' is not a key for {self.kind}; {hint}")
        for field, unit in self.units.items():
            if not unit_name(unit, field):
                hint = suggestion(unit, UNITS[field])
                raise InputError(f"units: '{unit}' is not a unit of {field}; {hint}")

    @property
    def owner(self) -> str:
        """The field that a file's name can stand in for."""
        return FIELDS[self.kind][1]

    def knows(self, header: str) -> bool:
        return any(surely_means(header, field, self.kind) for field in FIELDS[self.kind]) or any(
            _folded(header) == _folded(str(name)) for name in self.columns.values()
        )


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str | None = None  # None where nothing states it


def find_columns(
    request: Request, layout: Layout, place: Place, notices: Notices
) -> dict[str, Column]:
    """Return the column of each field that the file has, and of a ``date`` beside the time."""
    indices = _mapped(request, layout, place)
    for field in FIELDS[request.kind]:
        if field not in indices:
            index = _recognised(field, request, layout, indices, place, notices)
            if index is not None:
                indices[field] = index
            elif field not in (*OPTIONAL_FIELDS, request.owner):
                raise _missing(field, request, layout, place)
    columns = {}
    for field, index in indices.items():
        column = Column(index, layout.headers[index] if layout.headers else f"column {index + 1}")
        columns[field] = replace(column, unit=_unit(field, column, request, layout, place, notices))
    _share_units(columns, place)
    for index, header in enumerate(layout.headers):
        key = "" if index in indices.values() else read_label(header, "t").key
        if key == "date":
            columns["date"] = Column(index, header)
        elif key in _LINK_STATES and request.kind == "contacts":
            notices.add(place, f"every row counts as a contact, whatever {quoted(header)} says")
    return columns


def _folded(header: str) -> str:
    return " ".join(header.casefold().split())


def _mapped(request: Request, layout: Layout, place: Place) -> dict[str, int]:
    indices: dict[str, int] = {}
    for field, wanted in request.columns.items():
        if isinstance(wanted, str):
            index = _named(field, wanted, layout, place)
        elif 1 <= wanted <= layout.width:
            index = wanted - 1
        else:
            raise place.error(
                f"`columns: {{{field}: {wanted}}}` is out of range; "
                f"the columns are numbered 1 to {layout.width}"
            )
        for other, taken in indices.items():
            if taken == index:
                raise place.error(
                    f"`columns` gives column {index + 1} to both {other} and {field}; change one"
                )
        indices[field] = index
    return indices


def _named(field: str, wanted: str, layout: Layout, place: Place) -> int:
    if not layout.headers:
        raise place.error(
            f"there is no header, so no column {quoted(wanted)}; "
            f"give its number, from 1, as in `columns: {{{field}: 1}}`"
        )
    for form in (str, _folded, lambda header: read_label(header, field).key):
        matches = [i for i, header in enumerate(layout.headers) if form(header) == form(wanted)]
        if len(matches) > 1:
            raise _ambiguous(field, matches, layout, place)
        if matches:
            return matches[0]
    raise place.error(f"there is no column {quoted(wanted)}; {suggestion(wanted, layout.headers)}")


def _recognised(
    field: str,
    request: Request,
    layout: Layout,
    taken: Mapping[str, int],
    place: Place,
    notices: Notices,
) -> int | None:
    free = {i: header for i, header in enumerate(layout.headers) if i not in taken.values()}
    sure = [i for i, header in free.items() if surely_means(header, field, request.kind)]
    matches = sure or [i for i, header in free.items() if probably_means(header, field)]
    if field == "z" and layout.headers:
        # Beside `gps_x` and `gps_y` the height is `gps_z`, whatever else is called z.
        x = layout.headers[taken["x"]].casefold()
        siblings = {f"{x[: m.start()]}z{x[m.end() :]}" for m in re.finditer("x", x)}
        if beside := [i for i, header in free.items() if header.casefold() in siblings]:
            sure = matches = beside
    if len(matches) > 1:
        raise _ambiguous(field, matches, layout, place)
    if matches and not sure:
        header = quoted(free[matches[0]])
        notices.add(
            place, f"took {header} for {field}; confirm with `columns: {{{field}: {header}}}`"
        )
    return matches[0] if matches else None


def _ambiguous(field: str, matches: list[int], layout: Layout, place: Place) -> InputError:
    headers = [quoted(layout.headers[index]) for index in matches]
    choice = headers[0] if headers.count(headers[0]) == 1 else matches[0] + 1
    return place.error(
        f"the columns {listing(headers)} could each be {field}; "
        f"choose one, as in `columns: {{{field}: {choice}}}`"
    )


def _missing(field: str, request: Request, layout: Layout, place: Place) -> InputError:
    if layout.headers:
        return place.error(
            f"no column for {field} among {listing(map(quoted, layout.headers), 12)}; "
            f"name it with `columns: {{{field}: HEADER}}`"
        )
    fields = list(FIELDS[request.kind])
    if layout.width < len(fields) and fields[-1] in OPTIONAL_FIELDS:
        fields.pop()
    if layout.width < len(fields):
        fields.remove(request.owner)
    example = ", ".join(f"{name}: {number}" for number, name in enumerate(fields, 1))
    return place.error(
        f"no header says which column is {field}; add one, or number the columns, "
        f"as in `columns: {{{example}}}`"
    )


def _unit(
    field: str, column: Column, request: Request, layout: Layout, place: Place, notices: Notices
) -> str | None:
    if not UNITS[field]:
        return None
    written = read_label(column.header, field).unit
    if not written and column.index < len(layout.units):
        written = layout.units[column.index]
    stated = unit_name(written, field) if written else None
    if field in request.units:
        given = unit_name(request.units[field], field)
        if stated and stated != given:
            notices.add(place, f"read {field} in {given} as `units` says; the file says {stated}")
        return given
    if written and not stated:
        raise place.error(
            f"{quoted(written)} is not a unit that {field} can have; set "
            f"`units: {{{field}: UNIT}}` to one of {listing(UNITS[field])}"
        )
    return stated


def _share_units(columns: dict[str, Column], place: Place) -> None:
    """Settle a column without a unit where a related one is not in seconds or metres."""
    end = columns.get("end")
    if end and not end.unit and not is_duration(end.header):
        # Both are readings of one clock.
        columns["end"] = replace(end, unit=columns["t"].unit)
    for group in (("t", "end"), ("x", "y", "z")):
        units = {field: columns[field].unit for field in group if field in columns}
        bare = [field for field, unit in units.items() if not unit]
        for field, unit in units.items():
            if bare and unit and UNITS[field][unit] != 1:
                fix = ", ".join(f"{name}: {unit}" for name in bare)
                raise place.error(
                    f"{field} is in {unit}, but no unit is given for {listing(bare)}; "
                    f"state it, as in `units: {{{fix}}}`"
                )

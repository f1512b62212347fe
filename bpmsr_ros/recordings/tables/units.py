"""The unit of each column: from the scenario, else from its header, else from a row of units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bpmsr_ros.recordings.tables.headers import (
    is_degrees,
    is_duration,
    is_rotation,
    read_label,
    unit_name,
)
from bpmsr_ros.recordings.tables.layout import Layout
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.scenario.table_fields import GEODETIC, METRIC, UNITS, unit_size


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str | None  # None where nothing states it


def with_units(
    indices: Mapping[str, int],
    given: Mapping[str, str],
    layout: Layout,
    place: Place,
    notices: Notices,
) -> dict[str, Column]:
    """Return each field's column. ``given`` holds the scenario's ``units``."""
    columns = {}
    for field, index in indices.items():
        header, unit = layout.header(index), given.get(field)
        if UNITS.get(field):
            written = read_label(header, field).unit or "".join(layout.units[index : index + 1])
            stated = unit_name(written, field)
            if field in METRIC:
                _refuse_angles(field, header, written, bool(unit or stated), place)
            if unit and stated and unit != stated:
                notices.add(
                    place, f"read {field} in {unit} as `units` says; the file says {stated}"
                )
            unit = unit or stated
            if written and not unit:
                raise place.error(
                    f"{quoted(written)} is not a unit that {field} can have; set "
                    f"`units: {{{field}: UNIT}}` to one of {listing(UNITS[field])}"
                    + (", or for frames to RATE Hz" if field == "t" else "")
                )
        columns[field] = Column(index, header, unit)
    end = columns.get("end")
    if end and not end.unit and not is_duration(end.header):
        # Both are readings of one clock.
        columns["end"] = replace(end, unit=columns["t"].unit)
    _refuse_half_stated({field: column.unit for field, column in columns.items()}, place)
    return columns


def _refuse_angles(field: str, header: str, written: str, is_length: bool, place: Place) -> None:
    """Hold a column to what its header says that it is, even if ``columns`` names it."""
    if is_rotation(header):
        raise place.error(f"{quoted(header)} is a rotation; choose another {field}")
    # With the unit of a length, `lat` is a lateral offset.
    if field != "z" and (unit_name(written, "lat") or (is_degrees(header) and not is_length)):
        raise place.error(
            f"{quoted(header)} holds degrees, and {field} is a length; in `columns`, name it as "
            "lat or lon"
        )


def _refuse_half_stated(units: Mapping[str, str | None], place: Place) -> None:
    """Assume no default for a column if a related one is in another unit."""
    # Receivers that count degrees in whole numbers do the same with heights.
    fix = GEODETIC if units.get("lat") == "degE7" else ("lat", "lon")
    for group in (("t", "end"), METRIC, fix):
        bare = [field for field in group if field in units and not units[field]]
        for field in group:
            if bare and unit_size(field, units.get(field)) != 1:
                keys = ", ".join(f"{name}: UNIT" for name in bare)
                raise place.error(
                    f"{field} is in {units[field]}, but no unit is given for {listing(bare)}; "
                    f"state it with `units: {{{keys}}}`"
                )

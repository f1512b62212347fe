"""Which column holds each field."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables import gps, states
from bpmsr_ros.recordings.tables.headers import (
    counts_frames,
    may_be_a_height,
    nanoseconds_beside,
    probably_means,
    read_label,
    surely_means,
)
from bpmsr_ros.recordings.tables.layout import Layout
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.recordings.tables.units import Column, with_units
from bpmsr_ros.scenario.names import listing, suggestion
from bpmsr_ros.scenario.patterns import holes_in
from bpmsr_ros.scenario.table_fields import (
    FIELDS,
    GEODETIC,
    METRIC,
    NEEDED_FIELDS,
    OPTIONAL_FIELDS,
    ROBOT_FIELDS,
    frame_rate,
)
from bpmsr_ros.topology.samples import Kind

#: Robots, and the index of the column that holds each field for them.
Group = tuple[tuple[str, ...], Mapping[str, int]]


class MissingColumnError(InputError):
    """Nothing in the table looks like a field that it needs, so it may be of another kind."""


@dataclass(frozen=True)
class Request:
    """What the scenario says about a trace file."""

    kind: Kind
    columns: Mapping[str, str | int]
    units: Mapping[str, str]
    known: Collection[str] = ()  # the names that stand for robots of the fleet
    owners: tuple[str, ...] = ()  # the robots that its path names, or else its own name
    is_owned: bool = False  # a pattern or a mapping gave the owners

    def knows(self, header: str) -> bool:
        return any(surely_means(header, field, self.kind) for field in FIELDS[self.kind]) or any(
            _folded(header) == _folded(str(name)) for name in self.columns.values()
        )


@dataclass(frozen=True)
class Track:
    """The columns that make one sample of a row. A wide table has a track for each robot."""

    who: tuple[str, ...]  # the robots that its headers name
    columns: Mapping[str, Column]


def unused_columns(layout: Layout, tracks: Sequence[Track]) -> list[int]:
    used = {column.index for track in tracks for column in track.columns.values()}
    return [index for index in range(layout.width) if index not in used]


@dataclass(frozen=True)
class ColumnFinder:
    """Goes by the scenario first, then by the file's shape, and last by the headers."""

    request: Request
    layout: Layout
    place: Place  # of the header
    notices: Notices

    def tracks(self, settled: Mapping[str, int], groups: Sequence[Group]) -> list[Track]:
        """The shape has ``settled`` some columns. Any ``groups`` hold all that is measured."""
        given = self._given()
        who, own = groups[0] if groups else ((), {})
        indices = {f: i for f, i in {**settled, **own}.items() if i not in given.values()} | given
        if "t" not in given and frame_rate("t", self.request.units.get("t", "")):
            frames = [at for at, header in enumerate(self.layout.headers) if counts_frames(header)]
            indices |= {"t": frames[0]} if frames else {}
        measured = self._measured(indices)
        # What tells the kinds of table apart comes first.
        for field in (*measured, *self._unnamed(who)[::-1], "t"):
            if field in indices:
                continue
            index = None if groups and field in measured else self._recognised(field, indices)
            if index is not None:
                indices[field] = index
            elif field not in (*OPTIONAL_FIELDS, ROBOT_FIELDS[self.request.kind][0]):
                raise self._missing(field)
        other_axes = {*METRIC, *GEODETIC} - {*measured}
        indices = {field: index for field, index in indices.items() if field not in other_axes}
        indices = self._qualifiers(indices, bool(groups)) | indices

        tracks = [self._track(who, indices)]
        shared = {f: index for f, index in indices.items() if f not in own or f in given}
        for who, own in groups[1:]:
            needed = GEODETIC if "lat" in own else METRIC if "x" in own else measured
            if lacking := {*needed} - {*OPTIONAL_FIELDS, *own, *shared}:
                raise self.place.error(f"there is no column for {min(lacking)} of {listing(who)}")
            tracks.append(self._track(who, {**own, **shared}))
        if self.request.kind == "positions" and measured[2] not in indices:
            self._report_height(measured[2], tracks)
        return tracks

    def _given(self) -> dict[str, int]:
        """Return the columns that the scenario names, other than by a pattern."""
        fields: dict[int, str] = {}
        for field, wanted in self.request.columns.items():
            if holes_in(str(wanted)):
                continue
            index = self._named(field, wanted) if isinstance(wanted, str) else wanted - 1
            if not 0 <= index < self.layout.width:
                raise self.place.error(
                    f"`columns: {{{field}: {wanted}}}` is out of range; "
                    f"the columns are numbered 1 to {self.layout.width}"
                )
            if (other := fields.setdefault(index, field)) != field:
                raise self.place.error(
                    f"`columns` gives column {index + 1} to both {other} and {field}; change one"
                )
        return {field: index for index, field in fields.items()}

    def _named(self, field: str, wanted: str) -> int:
        headers = self.layout.headers
        if not headers:
            raise self.place.error(
                f"there is no header, so no column {quoted(wanted)}; "
                f"give its number, from 1, with `columns: {{{field}: NUMBER}}`"
            )
        forms: list[Callable[[str], str]] = [str, _folded, lambda text: read_label(text, field).key]
        # The last is for Motive, whose headers are put together from several rows.
        for form, sought in [*((f, f(wanted)) for f in forms), (_axis, _folded(wanted))]:
            if matches := [at for at, header in enumerate(headers) if form(header) == sought]:
                return self._only(field, matches)
        raise self.place.error(
            f"there is no column {quoted(wanted)}; {suggestion(wanted, headers)}"
        )

    def _unnamed(self, who: tuple[str, ...]) -> tuple[str, ...]:
        """Return the robot fields that neither the headers nor a pattern or mapping settle."""
        robots = ROBOT_FIELDS[self.request.kind]
        left = robots[: len(robots) - len(who)]
        return () if self.request.is_owned and len(self.request.owners) >= len(left) else left

    def _measured(self, taken: Mapping[str, int]) -> tuple[str, ...]:
        """Return the fields that hold a sample's values."""
        request = self.request
        if request.kind != "positions":
            return ("range",) if request.kind == "ranges" else ("end",)
        if not ({*GEODETIC} & {*request.columns} or self._has_degrees(taken)):
            return METRIC
        if keys := {*METRIC} & {*request.columns, *request.units}:
            raise self.place.error(
                f"is read as degrees, so it has no {min(keys)}; its keys are {listing(GEODETIC)}"
            )
        return GEODETIC

    def _has_degrees(self, taken: Mapping[str, int]) -> bool:
        def has(field: str) -> bool:
            return any(
                surely_means(header, field, "positions") or probably_means(header, field)
                for header in self.layout.headers
            )

        if "x" in taken or "y" in taken:
            return False
        if "lat" in taken:
            return True
        has_degrees = has("lat") and has("lon")
        if has_degrees and has("x") and has("y"):
            self.notices.add(
                self.place,
                "took x and y, not the degrees; they must have one origin for all robots",
            )
            return False
        return has_degrees

    def _recognised(self, field: str, taken: Mapping[str, int]) -> int | None:
        headers = self.layout.headers
        free = {at: header for at, header in enumerate(headers) if at not in taken.values()}
        sure = [at for at in free if surely_means(free[at], field, self.request.kind)]
        matches = sure or [at for at in free if probably_means(free[at], field)]
        if field == "t":
            # A stamp in two columns is the sender's. A table, like a bag, goes by the recorder's.
            split = {at: ns for at in free if (ns := nanoseconds_beside(headers, at)) is not None}
            matches = [at for at in matches if at not in (*split, *split.values())]
            if not matches:
                sure = matches = [*split] or [at for at in free if counts_frames(free[at])]
        elif field == "z" and headers:
            # Beside `gps_x` and `gps_y` the height is `gps_z`, whatever else is called z.
            x = headers[taken["x"]].casefold()
            siblings = {f"{x[: m.start()]}z{x[m.end() :]}" for m in re.finditer("x", x)}
            if beside := [at for at in free if free[at].casefold() in siblings]:
                sure = matches = beside
        if not matches:
            return None
        index = self._only(field, matches)
        if not sure:
            fix = f"`columns: {{{field}: HEADER}}`"
            self.notices.add(
                self.place, f"took {quoted(free[index])} for {field}; settle it with {fix}"
            )
        return index

    def _qualifiers(self, taken: Mapping[str, int], is_wide: bool) -> dict[str, int]:
        """Find the columns that complete a time, or say whether a row counts."""
        found, layout = {}, self.layout
        for index in sorted({*range(layout.width)} - {*taken.values()}):
            key = read_label(layout.header(index), "t").key if layout.headers else ""
            if key == "date":
                found["date"] = index
            elif "lat" in taken and gps.is_status(key) and not is_wide:
                found.setdefault("fix", index)
            elif self.request.kind == "contacts":
                if states.is_event(key, "".join(layout.sample[index : index + 1])):
                    found["state"] = index
                elif key in states.HEADERS:
                    found.setdefault("state", index)
        if "t" not in self.request.columns:
            rest = nanoseconds_beside(layout.headers, taken["t"])
            if rest is not None:
                found["nanoseconds"] = rest
        return found

    def _track(self, who: tuple[str, ...], indices: Mapping[str, int]) -> Track:
        columns = with_units(indices, self.request.units, self.layout, self.place, self.notices)
        time, fix = columns["t"], "give their rate with `units: {t: RATE Hz}`"
        if counts_frames(time.header) and not time.unit:
            if "t" not in self.request.columns:
                raise self.place.error(f"{quoted(time.header)} counts frames; {fix}")
            self.notices.add(self.place, f"read each frame as a second; {fix}")
        return Track(who, columns)

    def _report_height(self, field: str, tracks: Sequence[Track]) -> None:
        unused = map(self.layout.header, unused_columns(self.layout, tracks))
        if header := next(filter(may_be_a_height, unused), None):
            self.notices.add(
                self.place,
                f"took all robots to be at one height; if {quoted(header)} or its like holds "
                f"theirs, name it with `columns: {{{field}: HEADER}}`",
            )

    def _only(self, field: str, matches: list[int]) -> int:
        if len(matches) == 1:
            return matches[0]
        headers = listing(quoted(self.layout.headers[index]) for index in matches)
        numbers = listing(str(index + 1) for index in matches)
        wide = "; if each is a pair's, write {a} and {b} for their names"
        raise self.place.error(
            f"the columns {headers} could each be {field}; choose by header or by number "
            f"({numbers}) with `columns: {{{field}: COLUMN}}`{wide if field == 'range' else ''}"
        )

    def _missing(self, field: str) -> MissingColumnError:
        if headers := self.layout.headers:
            problem = f"no column for {field} among {listing(map(quoted, headers), 12)}"
            fix = f"name it with `columns: {{{field}: HEADER}}`"
        else:
            problem = f"no header says which column is {field}"
            keys = ", ".join(f"{name}: NUMBER" for name in NEEDED_FIELDS[self.request.kind])
            fix = f"add one, or count them from 1 for `columns: {{{keys}}}`"
        if field in ("x", "y"):
            fix += ", and any height with z; for degrees, the keys are lat, lon and height"
        if field == "x" and headers:
            fix += ". If each robot has its own columns, write {robot} for its name in them"
        return MissingColumnError(f"{self.place}: {problem}; {fix}")


def _folded(header: str) -> str:
    return " ".join(header.casefold().split())


def _axis(header: str) -> str:
    return re.sub("^.*position/", "", _folded(header))

"""One file's usable rows as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, compress
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.recordings.tables import gps, states
from bpmsr_ros.recordings.tables.columns import Request, Track, unused_columns
from bpmsr_ros.recordings.tables.decimals import Decimals
from bpmsr_ros.recordings.tables.headers import is_duration, read_label
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.recordings.tables.robots import NO_ROBOT, Roster
from bpmsr_ros.recordings.tables.shapes import find_sheet
from bpmsr_ros.recordings.tables.shapes.sheet import Sheet
from bpmsr_ros.recordings.tables.table import Cells, Table
from bpmsr_ros.recordings.tables.text import Chunk, read_chunks
from bpmsr_ros.recordings.tables.times import NO_TIME, SECOND, Clock, with_dates, with_nanoseconds
from bpmsr_ros.recordings.tables.units import Column
from bpmsr_ros.scenario.paths import named_after
from bpmsr_ros.scenario.table_fields import GEODETIC, METRIC, ROBOT_FIELDS, unit_size
from bpmsr_ros.topology.samples import MAX_ROWS

_HUGE = 1e100  # Loggers write the largest float for "unknown", and its square would overflow.
CHANNEL = 8  # in a contact's mark, above its state
_HEAD_LINES = 64  # at least, however long they are
_ARRAYS = ("files", "lines", "times", "who", "values", "marks")


@dataclass(frozen=True, eq=False)
class Records:
    paths: Sequence[Path]  # of the whole trace
    files: Ints  # indices into `paths`
    lines: Ints
    times: Ints  # nanoseconds on the files' own clock
    who: Ints  # as in `Samples`, with the roster's indices
    values: Floats  # as in `Samples`, except that a contact has its duration, and a fix its degrees
    marks: Ints  # of a position, one of those in `gps`; of a contact, its state and its channel

    def take(self, rows: Ints | Bools) -> "Records":
        return Records(self.paths, *(getattr(self, name)[rows] for name in _ARRAYS))

    def place(self, row: SupportsIndex) -> Place:
        return Place(self.paths[self.files.item(row)], self.lines.item(row))

    def note(self, rows: Bools, text: str, notices: Notices) -> None:
        """Warn of the marked rows, if there are any."""
        if rows.any():
            notices.add(self.place(rows.argmax()), text, int(rows.sum()))

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS)
        return Records(parts[0].paths, *arrays)


@dataclass(frozen=True)
class _Block:
    """Rows with one sample each."""

    cells: Mapping[str, Cells]
    columns: Mapping[str, Column]
    owners: Ints  # (rows, robots), for the robot fields that have no cells
    decimals: Decimals

    def header(self, field: str) -> str:
        return self.columns[field].header if field in self.columns else ""

    def numbers(self, field: str, absent: float = 0.0) -> Floats:
        """Return a field in metres or degrees."""
        if field not in self.cells:
            return np.full(len(self.owners), absent)
        values, _ = self.decimals.read(field, self.cells[field])
        size = unit_size(field, self.columns[field].unit)
        # Dividing makes 35 cm the same float as 0.35 m, which matters at exactly the radius.
        if (1 / size).is_integer():
            return values / (1 / size)
        with np.errstate(over="ignore"):  # the row is then left out as infinite
            return values * size


class RecordReader:
    """Reads the files of one trace, which share their robots and their clock."""

    def __init__(self, paths: Sequence[Path], request: Request, notices: Notices) -> None:
        self.roster = Roster()
        self.clock = Clock()
        self.sheets: dict[int, Sheet] = {}
        self.self_named: list[int] = []  # the files whose own name stands in for a column
        self._paths = paths
        self._request = request
        self._notices = notices
        self._references = gps.References()
        self._channels = {"": 0}
        self._rows = 0

    def read(self, file: int, owners: tuple[str, ...]) -> Iterator[Records]:
        """``owners`` are the robots that the scenario gives for the file, if any."""
        path, robots = self._paths[file], ROBOT_FIELDS[self._request.kind]
        request = replace(
            self._request, owners=owners or (named_after(path),), is_owned=bool(owners)
        )
        with closing(read_chunks(path)) as chunks:
            head = _head(chunks)
            lines = [line for chunk in head for line in chunk.lines]
            sheet = find_sheet(lines, path, request, self._notices)
            if sheet is None:
                self._notices.add(Place(path, 1), f"found no table of samples in {path.name}")
                return
            self.sheets[file], first = sheet, sheet.tracks[0]
            owners = request.owners[: len(robots) - len(first.who)]
            if owners and not request.is_owned and robots[0] not in first.columns:
                self.roster.claim(robots[0], path)
                self.self_named.append(file)
            rest = (
                sheet.tabulate(path, chain(head, chunks)) if sheet.tabulate else chain(head, chunks)
            )
            decimals, batches = Decimals(), _alike(sheet.tracks, owners)
            for number, columns in enumerate(Table(path, sheet.layout, self._notices).blocks(rest)):
                if number == 0 and request.kind == "contacts":
                    self._report_states(columns, sheet)
                for tracks in batches:
                    block = self._stacked(columns, tracks, len(sheet.tracks) > 1, decimals)
                    if len(block.owners):
                        self._count(block.cells["t"])
                        yield self._parse(file, block)
            decimals.confirm()

    def _report_states(self, columns: list[Cells], sheet: Sheet) -> None:
        """Point out an unused column that may say when links are down."""
        own = sheet.tracks[0].columns
        if "state" in own or "end" in own:
            return
        robots = [columns[own[field].index] for field in ("a", "b") if field in own]
        for index in unused_columns(sheet.layout, sheet.tracks):
            if states.may_be_states(columns[index], robots):
                header = quoted(sheet.layout.header(index))
                self._notices.add(columns[index].place(0), states.NOT_EVENTS.format(header))

    def _stacked(
        self, columns: list[Cells], tracks: list[Track], is_wide: bool, decimals: Decimals
    ) -> _Block:
        """Put the robots' columns below each other, without the rows that are not about them."""
        first, lines = tracks[0], columns[0].lines
        owners = np.array([[*map(self.roster.number, track.who)] for track in tracks], np.int32)
        cells = {field: columns[column.index] for field, column in first.columns.items()}
        if not is_wide:
            return _Block(cells, first.columns, owners.repeat(len(lines), axis=0), decimals)
        texts = {
            field: [text for track in tracks for text in columns[track.columns[field].index].texts]
            for field in first.columns
        }
        measured = [texts[field] for field in texts if field in (*METRIC, *GEODETIC, "range")]
        filled = [bool("".join(row).strip()) for row in zip(*measured or [texts["t"]], strict=True)]
        lines = np.tile(lines, len(tracks))[filled]
        cells = {f: Cells(cells[f].path, lines, [*compress(texts[f], filled)]) for f in texts}
        owners = owners.repeat(len(columns[0].lines), axis=0)[filled]
        return _Block(cells, first.columns, owners, decimals)

    def _count(self, cells: Cells) -> None:
        self._rows += len(cells.texts)
        if self._rows > MAX_ROWS:
            raise cells.place(MAX_ROWS - self._rows).error(
                f"the trace has more than {MAX_ROWS:,} rows; thin it out or use a part of it"
            )

    def _parse(self, file: int, block: _Block) -> Records:
        kind, cells = self._request.kind, block.cells
        lines, times = cells["t"].lines, self._times("t", block)
        who = np.column_stack(
            [
                self.roster.read(field, cells[field]) if field in cells else block.owners[:, at]
                for at, field in enumerate(ROBOT_FIELDS[kind])
            ]
        )
        marks: Ints = np.zeros(len(lines), np.int32)
        flaws: dict[str, Bools] = {}
        if kind == "positions":
            status = f" (see {quoted(block.header('fix'))})" if "fix" in cells else ""
            values, marks, flaws[f"no fix{status}"] = self._positions(block)
        elif kind == "ranges":
            values = block.numbers("range")[:, None]
        else:
            values, marks = self._durations(times, block)[:, None], self._link_marks(block)

        gaps = (times == NO_TIME) | (who == NO_ROBOT).any(axis=1)
        if kind != "contacts" or "end" in cells:
            # A fix may lack its height.
            gaps |= np.isnan(values[:, :2] if "lat" in cells else values).any(axis=1)
            flaws["an infinite value"] = np.asarray((np.abs(values) > _HUGE).any(axis=1))
        if kind == "ranges":
            flaws["a negative range"] = values[:, 0] < 0
        if kind != "positions":
            flaws["a robot paired with itself"] = who[:, 0] == who[:, 1]
        files = np.full(len(lines), file, np.int32)
        records = Records(self._paths, files, lines, times, who, values, marks)
        usable = np.ones(len(lines), bool)
        for flaw, flawed in {"an empty or NaN cell": gaps, **flaws}.items():
            records.note(flawed & usable, f"left out {{rows}} with {flaw}", self._notices)
            usable &= ~flawed
        return records if usable.all() else records.take(usable)

    def _times(self, field: str, block: _Block) -> Ints:
        cells = block.cells
        column = with_dates(cells[field], cells["date"]) if "date" in cells else cells[field]
        times = self.clock.read(field, column, block.columns[field].unit, block.decimals)
        if field == "t" and "nanoseconds" in cells:
            return with_nanoseconds(times, cells["nanoseconds"], block.decimals)
        return times

    def _positions(self, block: _Block) -> tuple[Floats, Ints, Bools]:
        """Return them, what they are given in, and which have no fix."""
        cells, count = block.cells, len(block.owners)
        no_fix = np.zeros(count, bool)
        if "fix" in cells:
            no_fix = gps.lacks_fix(cells["fix"], read_label(block.header("fix"), "t").key)
        if "lat" in cells:
            fixes = np.column_stack([block.numbers(field, np.nan) for field in GEODETIC])
            no_fix |= ~fixes[:, :2].any(axis=1)
            gps.check_degrees(np.where(no_fix[:, None], 0, fixes), cells["lat"], cells["lon"])
            return fixes, np.full(count, gps.DEGREES, np.int32), no_fix
        marks: Ints = np.full(count, gps.METRES, np.int32)
        shifts: dict[str, Floats] = {}
        if "ref_lat" in cells:
            point = [block.numbers(field, np.nan) for field in ("ref_lat", "ref_lon", "ref_alt")]
            marks, shifts = self._references.shifts(np.column_stack(point))
        # By header, since `columns` may have exchanged the axes.
        axes = [block.numbers(f) + shifts.get(block.header(f).casefold(), 0) for f in METRIC]
        return np.column_stack(axes), marks, no_fix

    def _link_marks(self, block: _Block) -> Ints:
        marks, known = np.zeros(len(block.owners), np.int32), self._channels
        if "state" in block.cells:
            marks += states.link_states(block.cells["state"], block.columns["state"])
        if "channel" in block.cells:
            channels = [known.setdefault(text, len(known)) for text in block.cells["channel"].texts]
            marks += CHANNEL * np.array(channels, np.int32)
        return marks

    def _durations(self, starts: Ints, block: _Block) -> Floats:
        cells = block.cells
        if "end" not in cells:
            return np.full(len(starts), np.nan)
        if is_duration(block.header("end")):
            # A clock of its own: a duration is a number, or h:mm:ss, even beside dates.
            ends = Clock().read("end", cells["end"], block.columns["end"].unit, block.decimals)
            spans = ends
        else:
            ends = self._times("end", block)
            spans = ends - starts
        durations = np.where((starts == NO_TIME) | (ends == NO_TIME), np.nan, spans / SECOND)
        cells["end"].refuse(
            durations < 0,
            "makes a contact that ends before it starts; correct the row, or give the column the "
            "header 'duration' if that is what it holds",
        )
        return durations


def _head(chunks: Iterator[Chunk]) -> list[Chunk]:
    """Take enough of a file to show its layout."""
    head: list[Chunk] = []
    for chunk in chunks:
        head.append(chunk)
        # Two, since an unterminated last line comes alone, and may be the only sample.
        if len(head) > 1 and chunk.first + len(chunk.lines) > _HEAD_LINES:
            break
    return head


def _alike(tracks: Sequence[Track], owners: tuple[str, ...]) -> list[list[Track]]:
    """Group the tracks with the same fields and units, which can be read in one go.

    The ``owners`` of the file come before the robots that a track names.
    """
    batches: dict[frozenset[tuple[str, str | None]], list[Track]] = {}
    for track in tracks:
        units = frozenset((field, column.unit) for field, column in track.columns.items())
        batches.setdefault(units, []).append(replace(track, who=owners + track.who))
    return list(batches.values())

"""One file's usable rows as arrays, in the file's order."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, fields
from itertools import chain, islice
from pathlib import Path

import numpy as np

from bpmsr_ros.arrays import Bools, Floats, Ints
from bpmsr_ros.recordings.tables.columns import Column, Request, find_columns
from bpmsr_ros.recordings.tables.decimals import Decimals
from bpmsr_ros.recordings.tables.headers import is_duration
from bpmsr_ros.recordings.tables.layout import find_layout
from bpmsr_ros.recordings.tables.messages import Notices, Place
from bpmsr_ros.recordings.tables.robots import NO_ROBOT, Roster
from bpmsr_ros.recordings.tables.table import Cells, Table
from bpmsr_ros.recordings.tables.text import read_chunks
from bpmsr_ros.recordings.tables.times import NO_TIME, SECOND, Clock, with_dates
from bpmsr_ros.scenario.table_fields import FIELDS, ROBOT_FIELDS, UNITS

MAX_ROWS = 20_000_000  # of all files together


@dataclass(frozen=True, eq=False)
class Records:
    files: Ints  # indices into the trace's paths
    lines: Ints
    times: Ints  # nanoseconds on the files' own clock
    who: Ints  # as in `Samples`, with the roster's indices
    values: Floats  # as in `Samples`, except that a contact has its duration

    def take(self, rows: Ints | Bools) -> "Records":
        return Records(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        names = [field.name for field in fields(Records)]
        return Records(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class RecordReader:
    """Reads the files of one trace, which share their robots and their clock."""

    def __init__(self, paths: Sequence[Path], request: Request, notices: Notices) -> None:
        self.roster = Roster()
        self.clock = Clock()
        self.owned: list[int] = []  # the files whose name stands in for a column
        self._paths = paths
        self._request = request
        self._notices = notices
        self._rows = 0

    def read(self, file: int) -> Iterator[Records]:
        path = self._paths[file]
        with closing(read_chunks(path)) as chunks:
            # Two, since an unterminated last line comes alone, and may be the only sample.
            head = list(islice(chunks, 2))
            lines = [line for chunk in head for line in chunk.lines]
            layout = find_layout(lines, self._request.knows)
            if layout is None:
                self._notices.add(Place(path, 1), f"found no table of samples in {path.name}")
                return
            place = Place(path, layout.header_line)
            columns = find_columns(self._request, layout, place, self._notices)
            if self._request.owner not in columns:
                self.owned.append(file)
            decimals = Decimals()
            for block in Table(path, layout, self._notices).blocks(chain(head, chunks)):
                self._count(block[0])
                cells = {field: block[column.index] for field, column in columns.items()}
                yield self._parse(file, cells, columns, decimals)
            decimals.confirm()

    def _count(self, cells: Cells) -> None:
        self._rows += len(cells.texts)
        if self._rows > MAX_ROWS:
            raise cells.place(MAX_ROWS - self._rows).error(
                f"the trace has more than {MAX_ROWS:,} rows; thin it out or use a part of it"
            )

    def _parse(
        self, file: int, cells: dict[str, Cells], columns: dict[str, Column], decimals: Decimals
    ) -> Records:
        kind = self._request.kind
        lines = cells["t"].lines
        times = self._times("t", cells, columns, decimals)
        robots = [field for field in FIELDS[kind] if field in ROBOT_FIELDS]
        who = np.column_stack([self._robots(field, cells) for field in robots])
        if kind == "contacts":
            values = self._durations(times, cells, columns, decimals)[:, None]
        else:
            lengths = FIELDS[kind][1 + len(robots) :]
            values = np.column_stack([_metres(name, cells, columns, decimals) for name in lengths])

        gaps = (times == NO_TIME) | (who == NO_ROBOT).any(axis=1)
        flaws = {}
        if kind != "contacts" or "end" in cells:
            gaps |= np.isnan(values).any(axis=1)
            flaws["an infinite value"] = np.isinf(values).any(axis=1)
        if kind == "ranges":
            flaws["a negative range"] = values[:, 0] < 0
        if kind != "positions":
            flaws["a robot paired with itself"] = who[:, 0] == who[:, 1]
        usable = np.ones(len(lines), bool)
        for flaw, flawed in {"an empty or NaN cell": gaps, **flaws}.items():
            rows = np.flatnonzero(flawed & usable)
            if len(rows):
                place = cells["t"].place(rows[0])
                self._notices.add(place, f"left out {{rows}} with {flaw}", len(rows))
                usable[rows] = False
        records = Records(np.full(len(lines), file, np.int32), lines, times, who, values)
        return records if usable.all() else records.take(usable)

    def _times(
        self, field: str, cells: dict[str, Cells], columns: dict[str, Column], decimals: Decimals
    ) -> Ints:
        column = with_dates(cells[field], cells["date"]) if "date" in cells else cells[field]
        return self.clock.read(field, column, columns[field].unit, decimals)

    def _robots(self, field: str, cells: dict[str, Cells]) -> Ints:
        if field in cells:
            return self.roster.read(field, cells[field])
        return np.full(len(cells["t"].lines), self.roster.owner(field, cells["t"].path), np.int32)

    def _durations(
        self, starts: Ints, cells: dict[str, Cells], columns: dict[str, Column], decimals: Decimals
    ) -> Floats:
        if "end" not in cells:
            return np.full(len(starts), np.nan)
        if is_duration(columns["end"].header):
            # A clock of its own: a duration is a number, or h:mm:ss, even beside dates.
            ends = Clock().read("end", cells["end"], columns["end"].unit, decimals)
            spans = ends
        else:
            ends = self._times("end", cells, columns, decimals)
            spans = ends - starts
        durations = np.where((starts == NO_TIME) | (ends == NO_TIME), np.nan, spans / SECOND)
        backwards = np.flatnonzero(durations < 0)
        if len(backwards):
            place = cells["end"].place(backwards[0])
            raise place.error(
                "the contact ends before it starts; correct the row, or give the column "
                "the header 'duration' if that is what it holds"
            )
        return durations


def _metres(
    field: str, cells: dict[str, Cells], columns: dict[str, Column], decimals: Decimals
) -> Floats:
    if field not in cells:
        return np.zeros(len(cells["t"].lines))
    values, _ = decimals.read(field, cells[field])
    size = UNITS[field][columns[field].unit or "m"]
    # Dividing makes 35 cm the same float as 0.35 m, which matters at exactly the radius.
    if (1 / size).is_integer():
        return values / (1 / size)
    with np.errstate(over="ignore"):  # the row is then left out as infinite
        return values * size

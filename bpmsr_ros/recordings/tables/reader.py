"""The files of a trace, joined on one time axis."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from bpmsr_ros.arrays import Bools
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables.columns import Request
from bpmsr_ros.recordings.tables.messages import Notices, Place
from bpmsr_ros.recordings.tables.records import RecordReader, Records
from bpmsr_ros.recordings.tables.times import SECOND, TIME_OF_DAY
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.scenario.table_fields import FIELDS, OPTIONAL_FIELDS
from bpmsr_ros.topology.samples import Kind, Samples

_HOUR = 3600 * SECOND
_LONGEST_PAUSE = 365 * 24 * _HOUR


def read_trace(
    paths: Sequence[Path],
    kind: Kind,
    columns: Mapping[str, str | int] = MappingProxyType({}),
    units: Mapping[str, str] = MappingProxyType({}),
) -> Samples:
    """Read one long table, several, or a file per robot.

    ``columns`` gives a field's header or its number from 1, and ``units`` its unit. ``names``
    come out sorted, and a robot or pair has at most one sample at any time.

    Raises:
        InputError: if a file is unreadable or ambiguous, or there is no sample at all.
    """
    request = Request(kind, columns, units)
    paths = list(dict.fromkeys(paths))
    if not paths:
        raise InputError(f"{kind}: no trace file is given")
    notices = Notices()
    reader = RecordReader(paths, request, notices)
    records = _gather(reader, paths, kind, notices)
    records, names = _renumbered(records, list(reader.roster.indices))
    records, repeated = _sorted(records, kind, len(names))
    _refuse_two_clocks(records, paths, reader.clock.notation)
    if kind != "contacts":
        conflicts = repeated[:-1] & (records.values[:-1] != records.values[1:]).any(axis=1)
        _report_conflicts(records, np.append(conflicts, False), paths, reader, request, notices)
    if reader.owned and len(paths) == 1:
        notices.add(
            Place(paths[0], 1),
            f"took {request.owner} from the file's name; if a column holds it, "
            f"set `columns: {{{request.owner}: HEADER}}`",
        )
    if repeated.any():
        records = records.take(~repeated)
    for message in notices.messages():
        logging.getLogger(__name__).warning(message)

    times = (records.times - records.times[0]) / SECOND
    values = records.values
    if kind == "contacts":
        # Rounded, so that 0.1 + 0.2 ends at the very time 0.3 that a file would give.
        values = np.round(times[:, None] + values, 9)
    return Samples(kind, names, times, records.who, values)


def _gather(reader: RecordReader, paths: Sequence[Path], kind: Kind, notices: Notices) -> Records:
    parts = [part for file in range(len(paths)) for part in reader.read(file)]
    if not any(len(part.times) for part in parts):
        needed = ", ".join(field for field in FIELDS[kind] if field not in OPTIONAL_FIELDS)
        cause = (
            f"{listing(notices.messages(), 3)}; correct the rows, or delete an empty column"
            if parts
            else f"expected a header and rows of {needed}, with a number or date as the time"
        )
        raise InputError(f"{listing(map(str, paths), 3)}: no samples of {kind}: {cause}")
    return Records.join(parts)


def _renumbered(records: Records, seen: list[str]) -> tuple[Records, tuple[str, ...]]:
    """Number the robots that have a sample by name, so that the order of rows has no effect."""
    used = sorted(np.flatnonzero(np.bincount(records.who.ravel())).tolist(), key=seen.__getitem__)
    numbers = np.zeros(len(seen), np.int64)
    numbers[used] = np.arange(len(used))
    return replace(records, who=numbers[records.who]), tuple(seen[index] for index in used)


def _sorted(records: Records, kind: Kind, robots: int) -> tuple[Records, Bools]:
    """Sort by time, and mark each row that the next one supersedes."""
    first, last = records.who[:, 0], records.who[:, -1]
    subjects = np.minimum(first, last) * robots + np.maximum(first, last)
    # The sort is stable, so the last row read wins; of contacts, the longest.
    keys = [subjects, records.times]
    if kind == "contacts":
        keys.insert(0, np.nan_to_num(records.values[:, 0], nan=-1.0))
    order = np.lexsort(keys)
    records = records.take(order)
    repeated = (np.diff(records.times) == 0) & (np.diff(subjects[order]) == 0)
    return records, np.append(repeated, False)


def _place(records: Records, row: int, paths: Sequence[Path]) -> Place:
    return Place(paths[int(records.files[row])], int(records.lines[row]))


def _refuse_two_clocks(records: Records, paths: Sequence[Path], notation: str) -> None:
    """One zero stamp among times since 1970 would put every other sample out of a run's reach."""
    pauses = np.diff(records.times, append=records.times[-1])
    row = int(pauses.argmax())
    if notation == TIME_OF_DAY and pauses[row] > 12 * _HOUR:
        cause = "over 12 hours", "the recording may pass midnight; add the date to the times"
    elif pauses[row] > _LONGEST_PAUSE:
        cause = "over a year", "delete a false stamp, or put all files on one clock, in one unit"
    else:
        return
    raise _place(records, row, paths).error(
        f"the next sample ({_place(records, row + 1, paths)}) is {cause[0]} later; {cause[1]}"
    )


def _report_conflicts(
    records: Records,
    conflicts: Bools,
    paths: Sequence[Path],
    reader: RecordReader,
    request: Request,
    notices: Notices,
) -> None:
    """Warn of rows that the next one contradicts, or refuse them if they look like a fleet's."""
    rows = np.flatnonzero(conflicts)
    if not len(rows):
        return
    # A table of two robots or more, taken for one robot's file, contradicts every other row.
    inner = rows[records.files[rows] == records.files[rows + 1]]
    counts = np.bincount(records.files[inner], minlength=len(paths))
    totals = np.bincount(records.files, minlength=len(paths))
    for file in reader.owned:
        if 3 * counts[file] > totals[file]:
            row = int(inner[records.files[inner] == file][0])
            raise _place(records, row + 1, paths).error(
                f"contradicts line {records.lines[row]}, which has the same time, so the file "
                f"seems to hold several robots; name their column with "
                f"`columns: {{{request.owner}: HEADER}}`"
            )
    subject = "robot" if request.kind == "positions" else "pair"
    notices.add(
        _place(records, int(rows[0]), paths),
        f"left out {{rows}} where a later row gives the same {subject} and time another value",
        len(rows),
    )

"""The files of a trace, joined on one time axis."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np

from bpmsr_ros.arrays import Bools, Ints
from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables import gps, states
from bpmsr_ros.recordings.tables.columns import Request, unused_columns
from bpmsr_ros.recordings.tables.events import as_contacts
from bpmsr_ros.recordings.tables.headers import surely_means
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.recordings.tables.records import CHANNEL, RecordReader, Records
from bpmsr_ros.recordings.tables.times import NUMBER, SECOND, TIME_OF_DAY
from bpmsr_ros.scenario.names import listing
from bpmsr_ros.scenario.table_fields import (
    FIELDS,
    NEEDED_FIELDS,
    ROBOT_FIELDS,
    UNITS,
    default_unit,
)
from bpmsr_ros.topology.geodesy import localised
from bpmsr_ros.topology.samples import Account, Kind, Samples, Taken, subjects_of

_HOUR = 3600 * SECOND
_LONGEST_PAUSE = 365 * 24 * _HOUR


def read_trace(
    paths: Sequence[Path],
    kind: Kind,
    columns: Mapping[str, str | int] = MappingProxyType({}),
    units: Mapping[str, str] = MappingProxyType({}),
    owners: Mapping[Path, tuple[str, ...]] = MappingProxyType({}),
    known: Collection[str] = (),
) -> Samples:
    """Read one table, several, or a file per robot.

    ``columns`` gives a field's header or its number from 1, and ``units`` its unit. ``owners`` are
    the robots that the scenario gives for a file, and ``known`` the names that it expects in them.
    ``names`` come out sorted, and a robot or pair has at most one sample at any time.

    Raises:
        InputError: if a file is unreadable or ambiguous, or there is no sample at all.
    """
    paths = list(dict.fromkeys(paths))
    if not paths:
        raise InputError(f"{kind}: no trace file is given")
    notices = Notices()
    reader = RecordReader(paths, Request(kind, columns, units, known), notices)
    records = _gather(reader, paths, owners, kind, notices)
    if kind == "positions":
        records = _in_one_frame(records, notices)
        _check_defaults(records, reader, notices)
    start = records.times.min()
    if kind == "contacts":
        records = _with_states(records, reader, "state" in {*columns, *units}, notices)
    records, names = _renumbered(records, list(reader.roster.indices))
    records, repeated = _sorted(records, kind, len(names))
    _refuse_two_clocks(records, reader.clock.notation)
    if kind != "contacts":
        _report_conflicts(records, repeated, reader, kind, notices)
    if kind == "positions":
        _report_overlap(records, names, notices)
    if reader.self_named and len(paths) == 1:
        owner = ROBOT_FIELDS[kind][0]
        notices.add(
            Place(paths[0], 1),
            f"took {owner} from the file's name; if a column holds it, "
            f"set `columns: {{{owner}: HEADER}}`",
        )
    if repeated.any():
        records = records.take(~repeated)
    for message in notices.messages():
        logging.getLogger(__name__).warning(message)

    times, values = (records.times - start) / SECOND, records.values
    account = _account(reader, kind)
    if kind == "contacts":
        # Rounded, so that 0.1 + 0.2 ends at the very time 0.3 that a file would give.
        values = np.round(times[:, None] + values, 9)
    elif kind == "positions" and records.marks[0] == gps.DEGREES:
        values, origin = localised(values, records.who[:, 0])
        account = replace(account, origin=origin)
    return Samples(kind, names, times, records.who, values, account)


def _gather(
    reader: RecordReader,
    paths: Sequence[Path],
    owners: Mapping[Path, tuple[str, ...]],
    kind: Kind,
    notices: Notices,
) -> Records:
    parts = [
        part for at, path in enumerate(paths) for part in reader.read(at, owners.get(path, ()))
    ]
    if not any(len(part.times) for part in parts):
        needed = ", ".join(NEEDED_FIELDS[kind])
        losses = [message for message in notices.messages() if ": left out " in message]
        cause = (
            f"{listing(losses, 3)}; correct the rows, or delete the column that rules them out"
            if parts
            else f"expected a header and rows of {needed}, with a number or date as the time"
        )
        raise InputError(f"{listing(map(str, paths), 3)}: no samples of {kind}: {cause}")
    return Records.join(parts)


def _in_one_frame(records: Records, notices: Notices) -> Records:
    """Refuse or leave out the positions whose distances to the others are unknown."""
    fixes, loose = records.marks == gps.DEGREES, records.marks == gps.UNREFERENCED
    if fixes.any() and not fixes.all():
        raise records.place(fixes.argmin()).error(
            f"holds lengths, but {records.place(fixes.argmax())} holds degrees; "
            "their distances are unknown, so give all positions in one way"
        )
    if not (flat := np.isnan(records.values[:, 2])).all():
        records.note(flat, "gave {rows} without a height that of other fixes", notices)
    if (records.marks == gps.REFERENCED).any():
        records.note(loose, "left out {rows} with no reference point", notices)
        return records.take(~loose)
    records.note(loose, "has no reference point, so all vehicles must share one origin", notices)
    return records


def _check_defaults(records: Records, reader: RecordReader, notices: Notices) -> None:
    """Doubt the degrees, and the height of 0, that a file was given for want of its own word."""
    has_heights = records.values[:, 2].any()
    for file, rows in _rows_by_file(records):
        place, tracks = records.place(rows[0]), reader.sheets[file].tracks
        angles = [t.columns[field] for t in tracks for field in {"lat", "lon"} & {*t.columns}]
        flat = [track for track in tracks if "z" not in track.columns]
        if angles and not any(column.unit for column in angles):
            gps.check_radians(records.values[rows], place, notices)
        elif flat and has_heights and not angles:
            # That suits a rover among drones, but not a drone whose log lacks the column.
            whose = listing([name for track in flat for name in track.who] or ["this file's rows"])
            notices.add(place, f"gave {whose} height 0, though others have one; add a column for z")


def _with_states(
    records: Records, reader: RecordReader, is_named: bool, notices: Notices
) -> Records:
    """Apply a column of states if the scenario or the format names it, or if its cells convince."""
    found = records.marks % CHANNEL
    is_named = is_named or any("state" in sheet.indices for sheet in reader.sheets.values())
    if is_named or states.are_states(np.unique(found).tolist()):
        records = as_contacts(records, notices)
        if not len(records.times):
            raise InputError(f"{listing(map(str, records.paths), 3)}: no link ever goes up")
    elif (ignored := found != states.NOTHING).any():
        column = reader.sheets[records.files[ignored.argmax()]].tracks[0].columns["state"]
        records.note(ignored, states.NOT_EVENTS.format(quoted(column.header)), notices)
    return records


def _account(reader: RecordReader, kind: Kind) -> Account:
    taken: dict[Taken, None] = {}
    unused: dict[str, None] = {}
    for sheet in reader.sheets.values():
        for track in sheet.tracks:
            for field in ROBOT_FIELDS[kind]:
                if field not in track.columns:
                    taken[Taken(field, "(the headers)" if track.who else "(the path)")] = None
            for field, column in track.columns.items():
                if field == "t" and reader.clock.notation != NUMBER:
                    taken[Taken(field, column.header, reader.clock.notation)] = None
                elif UNITS.get(field):
                    unit = column.unit or default_unit(field)
                    taken[Taken(field, column.header, unit, not column.unit)] = None
                else:
                    taken[Taken(field, column.header)] = None
        if headers := sheet.layout.headers:
            unused |= {headers[at]: None for at in unused_columns(sheet.layout, sheet.tracks)}
    formats = dict.fromkeys(sheet.format for sheet in reader.sheets.values())
    ranks = {field: rank for rank, field in enumerate(FIELDS[kind])}
    in_order = sorted(taken, key=lambda each: ranks.get(each.field, len(ranks)))
    return Account(tuple(formats), tuple(in_order), tuple(filter(None, unused)))


def _renumbered(records: Records, seen: list[str]) -> tuple[Records, tuple[str, ...]]:
    """Number the robots that have a sample by name, so that the order of rows has no effect."""
    used = sorted(np.flatnonzero(np.bincount(records.who.ravel())).tolist(), key=seen.__getitem__)
    numbers = np.zeros(len(seen), np.int64)
    numbers[used] = np.arange(len(used))
    return replace(records, who=numbers[records.who]), tuple(seen[index] for index in used)


def _sorted(records: Records, kind: Kind, robots: int) -> tuple[Records, Bools]:
    """Sort by time, and mark each row that the next one supersedes."""
    subjects = subjects_of(records.who, robots)
    # The sort is stable, so the last row read wins; of contacts, the longest.
    keys = [subjects, records.times]
    if kind == "contacts":
        keys.insert(0, np.nan_to_num(records.values[:, 0], nan=-1.0))
    order = np.lexsort(keys)
    records = records.take(order)
    repeated = (np.diff(records.times) == 0) & (np.diff(subjects[order]) == 0)
    return records, np.append(repeated, False)


def _refuse_two_clocks(records: Records, notation: str) -> None:
    """One zero stamp among times since 1970 would put every other sample out of a run's reach."""
    pauses = np.diff(records.times, append=records.times[-1])
    row = int(pauses.argmax())
    if notation == TIME_OF_DAY and pauses[row] > 12 * _HOUR:
        cause = "over 12 hours", "the recording may pass midnight; add the date to the times"
    elif pauses[row] > _LONGEST_PAUSE:
        cause = "over a year", "delete a false stamp, or put all files on one clock, in one unit"
    else:
        return
    raise records.place(row).error(
        f"the next sample ({records.place(row + 1)}) is {cause[0]} later; {cause[1]}"
    )


def _report_conflicts(
    records: Records, repeated: Bools, reader: RecordReader, kind: Kind, notices: Notices
) -> None:
    """Warn of rows that the next one contradicts, or refuse them if they look like a fleet's."""
    values = np.nan_to_num(records.values)
    conflicts = repeated & np.append((values[:-1] != values[1:]).any(axis=1), False)
    rows = np.flatnonzero(conflicts)
    if not len(rows):
        return
    # A table of two robots or more, taken for one robot's file, contradicts every other row.
    inner = rows[records.files[rows] == records.files[rows + 1]]
    counts = np.bincount(records.files[inner], minlength=len(records.paths))
    owner = ROBOT_FIELDS[kind][0]
    for file, own in _rows_by_file(records):
        sheet = reader.sheets[file]
        may_be_a_fleet = file in reader.self_named or (
            owner not in sheet.tracks[0].columns
            and any(surely_means(header, owner, kind) for header in sheet.layout.headers)
        )
        if may_be_a_fleet and 3 * counts[file] > len(own) and not _is_one_path(records.take(own)):
            row = int(inner[records.files[inner] == file][0])
            raise records.place(row + 1).error(
                f"contradicts line {records.lines[row]}, which has the same time, so the file "
                f"seems to hold several robots; name their column with "
                f"`columns: {{{owner}: HEADER}}`"
            )
    subject = "robot" if kind == "positions" else "pair"
    text = f"left out {{rows}} where a later row gives the same {subject} and time another value"
    records.note(conflicts, text, notices)


def _report_overlap(records: Records, names: Sequence[str], notices: Notices) -> None:
    """A robot whose samples keep changing files may be several that share a name."""
    order = np.argsort(records.who[:, 0], kind="stable")
    who, files, paths = records.who[order, 0], records.files[order], records.paths
    # One log that is continued in the next never comes back to a file.
    entries = np.flatnonzero(np.append(True, (np.diff(who) != 0) | (np.diff(files) != 0)))
    visits = who[entries].astype(np.int64) * len(paths) + files[entries]
    returns = np.delete(entries, np.unique(visits, return_index=True)[1])
    if len(returns):
        at = returns[0]
        notices.add(
            records.place(order[at]),
            f"has positions of {names[who[at]]} while {paths[files[at - 1]]} has some too, and "
            "the two were mixed; if each file holds only one robot, write {robot} where its path "
            "names it",
        )


def _rows_by_file(records: Records) -> Iterator[tuple[int, Ints]]:
    order = np.argsort(records.files, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(records.files[order])) + 1):
        yield int(records.files[rows[0]]), rows


def _is_one_path(records: Records) -> bool:
    """Tell a robot with a coarse clock from several that share their stamps.

    One robot moves no further within a stamp than from stamp to stamp, but for its noise.
    """
    subjects = subjects_of(records.who, int(records.who.max()) + 1)
    order = np.argsort(subjects, kind="stable")
    subjects, times, values = subjects[order], records.times[order], records.values[order, :2]
    shares = (np.diff(subjects) == 0) & (np.diff(times) == 0)
    firsts = np.flatnonzero(np.append(True, ~shares))
    within = np.linalg.norm(np.diff(values, axis=0)[shares], axis=1)
    across = np.linalg.norm(np.diff(values[firsts], axis=0)[np.diff(subjects[firsts]) == 0], axis=1)
    return len(across) > 0 and bool(within.mean() <= 2 * across.mean())

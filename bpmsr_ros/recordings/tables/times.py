"""Times as whole nanoseconds. A float has too few digits for a fine clock counted from 1970."""

import re
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import compress

import numpy as np

from bpmsr_ros.arrays import Ints
from bpmsr_ros.recordings.tables.decimals import Decimals
from bpmsr_ros.recordings.tables.messages import Place, quoted
from bpmsr_ros.recordings.tables.table import GAPS, Cells
from bpmsr_ros.scenario.table_fields import unit_size

SECOND = 10**9
NO_TIME = np.iinfo(np.int64).min
NUMBER, TIME_OF_DAY = "a number", "a time of day"

_LATEST = 2**62 - 1  # the year 2116; sums and differences of two times still fit 64 bits
_EXACT_IN_FLOAT = 2**50
# The least number that, as time since 1970, makes more sense in this unit than in the next.
_EPOCH_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
_STAMP = re.compile(
    r"((?:\d{4}[-/]\d\d?[-/]\d\d?[Tt ] *)?\d\d?:\d\d)(?::([0-5]\d)(?:[.,](\d+))?)?"
    r" ?([Zz]|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
)
#: With the year first, a date reads in one way whatever stands between its parts.
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/.:](\d\d?)[-/.:](\d\d?)|(\d\d)(\d\d))[Tt _/-] *"
    r"(\d\d?(?=[-.:])|\d\d)([-.:]?)(\d\d)\7(\d\d)(.*)"
)
_STAMP_LIKE = re.compile(r"\d[:/]\d|\d-\w+-\d|\d\.\d\d?\.\d|\d{8}[Tt _-]\d\d")


class Clock:
    """Reads the times of all files, and holds them to one notation so that they compare."""

    def __init__(self) -> None:
        self.notation = ""
        self._first: Place | None = None

    def read(self, field: str, cells: Cells, unit: str | None, decimals: Decimals) -> Ints:
        """Return points in time, with ``NO_TIME`` for gaps."""
        row = _first_filled(cells)
        if row is None:
            return np.full(len(cells.texts), NO_TIME)
        if not _STAMP_LIKE.search(cells.texts[row]):
            self._keep_to(NUMBER, cells, row)
            return _counted(field, cells, unit, decimals)
        times = []
        for row in range(len(cells.texts)):
            time, notation = _stamp(cells, row)
            if notation and notation != self.notation:
                self._keep_to(notation, cells, row)
            times.append(time)
        return np.array(times, np.int64)

    def _keep_to(self, notation: str, cells: Cells, row: int) -> None:
        if self._first is None:
            self.notation, self._first = notation, cells.place(row)
        elif notation != self.notation:
            raise cells.place(row).error(
                f"{quoted(cells.texts[row])} is {notation}, but {self._first} has "
                f"{self.notation}; write all times one way"
            )


def with_dates(times: Cells, dates: Cells) -> Cells:
    """Put the date from a column of its own before each time of day."""
    texts = [
        f"{date.strip()} {time.strip()}" if ":" in time.strip()[:3] else time
        for date, time in zip(dates.texts, times.texts, strict=True)
    ]
    return Cells(times.path, times.lines, texts)


def with_nanoseconds(times: Ints, cells: Cells, decimals: Decimals) -> Ints:
    """Add the second column of a ROS stamp to the whole seconds of its first."""
    parts = _counted("t", cells, "ns", decimals)
    known = (times != NO_TIME) & (parts != NO_TIME)
    cells.refuse(
        known & (parts >= SECOND),
        "nanoseconds are no part of a second; choose one column with `columns: {t: HEADER}`",
    )
    return np.where(known, times + parts, NO_TIME)


def _first_filled(cells: Cells) -> int | None:
    filled = (row for row, text in enumerate(cells.texts) if text.strip().casefold() not in GAPS)
    return next(filled, None)


def _counted(field: str, cells: Cells, unit: str | None, decimals: Decimals) -> Ints:
    values, texts = decimals.read(field, cells)
    known = np.isfinite(values)
    sizes = np.where(known, np.abs(values), 0.0)
    largest = float(sizes.max())
    if unit is None and largest >= _EPOCH_UNITS[-1][0]:
        row = int(np.argmax(sizes >= _EPOCH_UNITS[-1][0]))
        likely = next(name for least, name in _EPOCH_UNITS if sizes[row] >= least)
        raise cells.place(row).error(
            f"{quoted(cells.texts[row])} is too large for seconds and looks like {likely} since "
            f"1970; state the unit, as in `units: {{{field}: {likely}}}`"
        )
    scale = round(unit_size(field, unit) * SECOND, 6)
    cells.refuse(
        sizes >= _LATEST / scale,
        f"{unit or 's'} is more than 146 years; correct it, or state the right unit with "
        f"`units: {{{field}: UNIT}}`",
    )
    times = np.full(len(values), NO_TIME)
    if largest * scale < _EXACT_IN_FLOAT:
        times[known] = np.rint(values[known] * scale).astype(np.int64)
    else:
        exact = map(Decimal(scale).__mul__, map(Decimal, compress(texts, known.tolist())))
        times[known] = np.fromiter(map(int, exact), np.int64)
    return times


def _stamp(cells: Cells, row: int) -> tuple[int, str]:
    """Return a date or time of day, and its notation, which a gap does not have."""
    text = cells.texts[row].strip()
    if match := _STAMP.fullmatch(text) or _STAMP.fullmatch(_as_iso(text)):
        minute, second, fraction, zone = match.groups("")
        try:
            start, notation = _minute(minute, zone)
        except ValueError as error:
            raise cells.place(row).error(f"{quoted(text)}: {error}; correct the time") from None
        # Alone, 12:34 may be hours and minutes, or minutes and seconds.
        if second or notation != TIME_OF_DAY:
            return start + int((second or "0") + fraction[:9].ljust(9, "0")), notation
    elif text.casefold() in GAPS:
        return NO_TIME, ""
    raise cells.place(row).error(
        f"{quoted(text)} is not a time that can be read in only one way; "
        "write all times like 2024-01-31 14:05:09.25, or all as numbers"
    )


def _as_iso(text: str) -> str:
    match = _YEAR_FIRST.fullmatch(text)
    return match.expand(r"\1-\2\4-\3\5 \6:\8:\9\10") if match else ""


@lru_cache(maxsize=256)
def _minute(text: str, zone: str) -> tuple[int, str]:
    """Return the start of a minute. Neighbouring rows share it, so the calendar is rarely asked."""
    *date, hour, minute = map(int, re.findall(r"\d+", text))
    year, month, day = date or (1970, 1, 1)
    since = datetime(year, month, day, hour, minute) - datetime(1970, 1, 1)
    if zone.startswith(("+", "-")):
        digits = zone[1:].replace(":", "")
        offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
        since += -offset if zone[0] == "+" else offset
    time = since // timedelta(seconds=1) * SECOND
    if abs(time) >= _LATEST - 60 * SECOND:
        raise ValueError(f"year {year} is out of range")
    if not date:
        return time, TIME_OF_DAY
    return time, "a date with a time zone" if zone else "a date without a time zone"

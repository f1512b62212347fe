"""How a file is laid out: its separator, its header, and where the samples start."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, zip_longest

from bpmsr_ros.recordings.tables.headers import unit_name, without_unit

SPACES = " "  # as a separator: any run of blanks
COMMENT_MARKS = ("#", "%", "//")
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!")

_HEAD_LINES = 200  # the samples must start within these, not counting comments
_SEPARATORS = ("\t", ";", ",", "|", SPACES)  # the earlier one wins a tie
_SAMPLE_LINES = 12
_DECLARATION = re.compile(r'"?sep=([\t;,| :^~])"?[\s,;]*', re.IGNORECASE)
_BLANK = re.compile(r'[\s,;|"]*|[\s,;|+:]*[-=]{3}[-=\s,;|+:]*')
_COMMENT_LEAD = re.compile(r"^\s*[#%/]+ *(?:[A-Za-z]+: +)?")
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_VALUE = re.compile(  # a number, a date or a time
    rf"{_NUMBER.pattern}|\d+[-/]\d+[-/]\d+"
    r"|(?:[\d./:-]+[Tt _/-] *)?\d\d?:\d\d(?::\d\d)?(?:[.,]\d+)? ?[A-Za-z]{0,4}(?:[-+][\d:]+)?"
    r"|\d{4}[\d./-]{4,6}[Tt _/-]\d\d[-.]?\d\d[-.]?\d\d(?:[.,]\d+)?[Zz]?"
)
_PUNCTUATION = re.compile(r"[;|]|,(?!\d)|[^\d\s-],")  # anything but a decimal comma
# Between blanks, these stay in one piece: "a b", a date with its time, and `x [m]`.
_WORD = re.compile(r'"([^"]*)"|(\d{4}[-/.]\d\d[-/.]\d\d \d\d?:\S+|\S+(?: [\[(][^\s\])]+[\])])?)')
_MATRIX_ENTRY = re.compile(r"\[(\d+),(\d+)\]")
_Test = Callable[[str], bool]


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: tuple[str, ...]  # empty where the file has none
    units: tuple[str, ...]  # from a row of units below the header, else empty
    width: int
    header_line: int  # that of the first sample where there is no header
    first_line: int
    sample: tuple[str, ...] = ()  # the cells of an early sample
    splits_tabbed_cells: bool = False  # at their blanks, with no header to bear that out

    def header(self, index: int) -> str:
        return self.headers[index] if self.headers else f"column {index + 1}"


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def shape(self) -> tuple[bool, ...]:
        """Which cells hold a number or a time, up to the last cell that holds anything."""
        return tuple(map(_is_value, _trimmed(self.cells)))


def is_comment(line: str) -> bool:
    line = line.lstrip()
    return line.startswith(COMMENT_MARKS) and not line.startswith(SPREADSHEET_ERRORS)


def is_blank(line: str) -> bool:
    """Tell a line that is empty, only separators, or a rule such as ``-----``."""
    return _BLANK.fullmatch(line) is not None


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [inner or word for inner, word in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # an overlong field: no header, and `table` reports it in a sample
        return []
    return [cell.strip() for cell in cells]


def find_layout(lines: list[str], is_known: _Test, is_likely: _Test) -> Layout | None:
    """Work out the layout from a file's first lines, or return None if they hold no sample.

    Titles can look like anything, so the lines at the end of the head show what a sample looks
    like, and the header is sought above the first line that looks the same. ``is_known`` tells a
    field's header, and ``is_likely`` one that only helps to tell a commented header from a remark.
    """
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    filled = (
        (number, line)
        for number, line in enumerate(lines, 1)
        if not (is_blank(line) or is_comment(line) or (declared and number == 1))
    )
    head = list(islice(filled, _HEAD_LINES))
    tail = head[-_SAMPLE_LINES:]
    separator = declared[1] if declared else _separator([line for _, line in tail])
    if not declared and _has_tabs_between_cells([line for _, line in head], separator, is_known):
        separator = "\t"
    shape = _usual_shape([_row(*entry, separator) for entry in tail])
    if not shape:
        return None
    rows = []
    for entry in head:
        rows.append(_row(*entry, separator))
        if rows[-1].shape() == shape:
            break
    sample = rows[-1]
    header = _find_header(lines, sample, separator, is_known, is_likely)
    cells = tuple(sample.cells)
    if header is None:
        # A row with a gap differs in shape, but is a sample all the same.
        first = next(row for row in rows if _resembles(row, sample))
        mixed = separator == SPACES and any(
            map(_words, split_line(lines[sample.line - 1], "\t")[1:])
        )
        return Layout(separator, (), (), len(cells), first.line, first.line, cells, mixed)
    below = next(row for row in rows if row.line > header.line)
    units = _units(below)
    start = (below if units else header).line + 1
    return Layout(
        separator, tuple(header.cells), units, len(header.cells), header.line, start, cells
    )


def _row(number: int, line: str, separator: str) -> _Row:
    return _Row(number, split_line(line, separator))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _separator(lines: list[str]) -> str:
    """Return the separator that sets most values free. A wrong one leaves them stuck together."""

    def values(separator: str) -> int:
        by_width: Counter[int] = Counter()
        for line in lines:
            # Blanks in a line with other separators belong to a note, whatever numbers it has.
            if separator != SPACES or not _PUNCTUATION.search(line):
                cells = split_line(line, separator)
                if len(cells) > 1:
                    by_width[len(cells)] += sum(map(_is_value, cells))
        return max(by_width.values(), default=0)

    return max(_SEPARATORS, key=values)


def _has_tabs_between_cells(lines: list[str], separator: str, is_known: _Test) -> bool:
    """Tell tabs from a ``separator`` that frees more values only by cutting up their cells."""
    rows = [split_line(line, "\t") for line in lines[-_SAMPLE_LINES:] if "\t" in line.strip()]
    rows = [row for row in rows if any(map(_is_value, row))]
    if separator == "\t" or 2 * len(rows) < len(lines[-_SAMPLE_LINES:]):
        return False
    if separator != SPACES:
        return all(sum(map(_is_value, row)) > 1 and not row[0].endswith(separator) for row in rows)
    if not any(_words(cell) for row in rows for cell in row):
        return False
    # People do mix tabs and blanks. Then cells hold several numbers, or several fields are named
    # in a header that has its words where the samples have theirs.
    are_numbers = all(any(map(_is_numbers, row)) for row in rows)
    for line in lines:
        header = split_line(_COMMENT_LEAD.sub("", line), "\t")
        if len(header) == len(rows[-1]) and not any(map(_is_value, header)):
            counts = {tuple(len(_words(cell)) for cell in row) for row in (header, *rows)}
            fields = [sum(map(is_known, _words(cell))) - is_known(cell) for cell in header]
            return len(counts) > 1 or not (are_numbers or max(fields) > 1)
    return not are_numbers


def _words(cell: str) -> list[str]:
    """Return a cell's words, if it has several."""
    words = split_line(cell, SPACES)
    return words if len(words) > 1 else []


def _is_numbers(cell: str) -> bool:
    numbers = [_NUMBER.fullmatch(word) is not None for word in _words(cell)]
    return numbers[:2] == [True, True] or 2 * sum(numbers) > len(numbers)


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def _usual_shape(rows: list[_Row]) -> tuple[bool, ...]:
    counts = Counter(row.shape() for row in reversed(rows))
    shapes = [shape for shape in counts if len(shape) > 1 and any(shape)]
    # Width counts double, so that in a tiny file a few `key,value` titles do not outvote it.
    return max(shapes, key=lambda shape: counts[shape] * len(shape) ** 2, default=())


def _resembles(row: _Row, sample: _Row) -> bool:
    shape = row.shape()
    pairs = zip_longest(shape, sample.shape(), fillvalue=False)
    return len(shape) > 1 and _fits(row.cells, sample) and any(a and b for a, b in pairs)


def _fits(cells: list[str], sample: _Row) -> bool:
    return len(_trimmed(sample.cells)) <= len(cells) and len(_trimmed(cells)) <= len(sample.cells)


def _find_header(
    lines: list[str], sample: _Row, separator: str, is_known: _Test, is_likely: _Test
) -> _Row | None:
    """Return the line above ``sample`` that names the most fields."""
    best, best_rank = None, (0, False)
    for number in range(max(1, sample.line - 2 * _HEAD_LINES), sample.line):
        line = lines[number - 1]
        if is_blank(line):
            continue
        commented = is_comment(line)
        # A comment is typed by hand, and need not use the samples' separator.
        for candidate in (separator, *_SEPARATORS) if commented else (separator,):
            row = _Row(number, _header_cells(_COMMENT_LEAD.sub("", line), candidate))
            known = sum(map(is_known, row.cells))
            fits = _fits(row.cells, sample)
            if commented:
                likely = sum(
                    is_known(cell) or is_likely(cell)
                    for cell in row.cells
                    if " " not in without_unit(cell)
                )
                plausible = fits and max(known, likely - 1) >= 2
            elif any(row.shape()):
                plausible = known >= 3
            else:
                plausible = known >= 2 or (fits and len(row.shape()) > 1 and not _units(row))
            rank = (known, not commented)
            # A repeat must not replace the header, or the samples between them would be lost.
            if plausible and rank >= best_rank and (best is None or row.cells != best.cells):
                best, best_rank = row, rank
                break
    return best


def _header_cells(line: str, separator: str) -> list[str]:
    """PlotJuggler does not quote a header such as ``covariance[0,1]``."""
    hidden = _MATRIX_ENTRY.sub("[\\1\ue000\\2]", line)
    return [cell.replace("\ue000", ",") for cell in split_line(hidden, separator)]


def _units(row: _Row) -> tuple[str, ...]:
    """Return the cells of a row such as ``s,,,m``, or nothing if it is no row of units."""
    cells = tuple(cell.strip("[]()") for cell in row.cells)
    lengths = [unit_name(cell, "x") is not None for cell in cells if cell]
    has_units = any(unit_name(cell, "t") for cell in cells) or lengths == [True] or sum(lengths) > 1
    if any(row.shape()) or not has_units:
        return ()
    return tuple("" if cell == "-" else cell for cell in cells)

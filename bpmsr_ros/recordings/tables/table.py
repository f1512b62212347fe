"""Lines to cells, a block of rows at a time."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from bpmsr_ros.arrays import Bools, Ints
from bpmsr_ros.recordings.tables.layout import (
    COMMENT_MARKS,
    SPACES,
    SPREADSHEET_ERRORS,
    Layout,
    is_blank,
    is_comment,
    split_line,
)
from bpmsr_ros.recordings.tables.messages import Notices, Place, quoted
from bpmsr_ros.recordings.tables.text import Chunk

#: How loggers, pandas, R and spreadsheets write a gap, in lower case.
GAPS = frozenset(
    ("", "-", "--", "?", "nan", "-nan", "na", "n/a", "<na>", "nat", "null", "none")
) | {error.casefold() for error in SPREADSHEET_ERRORS}

_BLOCK_ROWS = 4096
_CUT_OFF = "left out the last line, which is cut off"
_Row = tuple[int, list[str]]  # the line's number, and its cells


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a block of rows."""

    path: Path
    lines: Ints
    texts: Sequence[str]

    def place(self, row: int) -> Place:
        return Place(self.path, int(self.lines[row]))

    def refuse(self, rows: Bools, problem: str) -> None:
        """Raise an error if any row is marked. ``problem`` follows the first one's cell."""
        if rows.any():
            row = int(rows.argmax())
            raise self.place(row).error(f"{quoted(self.texts[row])} {problem}")

    def each(self, read: Callable[[str], int]) -> Ints:
        """Read each distinct cell once, trimmed and in lower case."""
        known = {text: read(text.strip().casefold()) for text in set(self.texts)}
        return np.fromiter(map(known.__getitem__, self.texts), np.int32, len(self.texts))


class Table:
    """Cuts the samples of one file into blocks, each a list of ``layout.width`` columns."""

    def __init__(self, path: Path, layout: Layout, notices: Notices) -> None:
        self._path = path
        self._layout = layout
        self._notices = notices
        self._unterminated_line = 0
        named = [index for index, header in enumerate(layout.headers) if header]
        self._least_width = named[-1] + 1 if named else layout.width
        self._first_named = named[0] if named else None

    def blocks(self, chunks: Iterator[Chunk]) -> Iterator[list[Cells]]:
        separator = self._layout.separator
        chunks = self._below_header(chunks)
        for chunk in chunks:
            text = separator.join(chunk.lines)
            if '"' in text and separator != SPACES:
                # A quoted cell may run over the end of a chunk, so one parser takes all the rest.
                yield from self._checked(self._quoted_rows(chain([chunk], chunks)))
            elif block := self._regular(chunk, text):
                yield block
            else:
                yield from self._checked(_plain_rows(chunk, separator))

    def _below_header(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            if chunk.unterminated:
                self._unterminated_line = chunk.first
            skip = max(0, self._layout.first_line - chunk.first)
            if skip < len(chunk.lines):
                yield Chunk(chunk.first + skip, chunk.lines[skip:])

    def _regular(self, chunk: Chunk, text: str) -> list[Cells] | None:
        """Split a chunk of nothing but whole samples at once: several times faster than by row."""
        separator, width = self._layout.separator, self._layout.width
        if any(mark in text for mark in ('"', "---", "===", *COMMENT_MARKS)):
            return None
        if separator == SPACES:
            widths = set(map(len, map(str.split, chunk.lines)))
        else:
            widths = {count + 1 for count in set(map(str.count, chunk.lines, repeat(separator)))}
        if widths != {width} or separator * (width - 1) in chunk.lines:
            return None
        cells = text.split(None if separator == SPACES else separator)
        named = self._first_named
        if named is not None and self._layout.headers[named] in map(str.strip, cells[named::width]):
            return None
        lines = np.arange(chunk.first, chunk.first + len(chunk.lines))
        return [Cells(self._path, lines, cells[index::width]) for index in range(width)]

    def _quoted_rows(self, chunks: Iterable[Chunk]) -> Iterator[_Row]:
        separator = self._layout.separator
        padding = re.compile(f'" +(?={re.escape(separator)}|$)')
        numbers: list[int] = []  # the lines of the row that is being parsed

        def feed() -> Iterator[str]:
            for chunk in chunks:
                for number, line in enumerate(chunk.lines, chunk.first):
                    if numbers or not (is_blank(line) or is_comment(line)):
                        numbers.append(number)
                        yield (padding.sub('"', line) if '" ' in line else line) + "\n"

        try:
            # Strict, or a stray quote would swallow the rows after it.
            for cells in csv.reader(
                feed(), delimiter=separator, skipinitialspace=True, strict=True
            ):
                yield numbers[0], cells
                numbers.clear()
        except csv.Error as error:
            place = Place(self._path, numbers[0])
            if place.line != self._unterminated_line:
                raise place.error(
                    f"the quotes do not pair up ({error}); close the quote, "
                    "and double any quote inside a cell"
                ) from error
            self._notices.add(place, _CUT_OFF)

    def _checked(self, rows: Iterator[_Row]) -> Iterator[list[Cells]]:
        width, headers, named = self._layout.width, self._layout.headers, self._first_named
        while batch := list(islice(rows, _BLOCK_ROWS)):
            numbers, flat = [], []
            for number, cells in batch:
                if len(cells) != width and not (cells := self._fitted(number, cells)):
                    continue
                # Logs joined end to end repeat their header.
                if (
                    named is not None
                    and cells[named].strip() == headers[named]
                    and tuple(map(str.strip, cells)) == headers
                ):
                    continue
                numbers.append(number)
                flat += cells
            if numbers:
                lines = np.array(numbers)
                yield [Cells(self._path, lines, flat[index::width]) for index in range(width)]

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Bring a row to the table's width, or return no cells to have it left out."""
        separator, width = self._layout.separator, self._layout.width
        if len(cells) >= self._least_width and not "".join(cells[width:]).strip():
            return (cells + [""] * width)[:width]
        place = Place(self._path, number)
        counts = f"has {len(cells)} cells where the table has {width} columns"
        if len(cells) > width:
            fix = "quote any cell that holds the separator"
            if separator == ",":
                fix += "; decimal commas need quotes, or semicolons between the cells"
            raise place.error(f"{counts}; {fix}")
        if number == self._unterminated_line:
            self._notices.add(place, _CUT_OFF)
            return []
        if separator == SPACES:
            raise place.error(
                f"{counts}, and blanks do not show which is missing; "
                "write nan for a gap, or start the line with # if it is no sample"
            )
        self._notices.add(place, "filled up {rows} with empty cells at the end", 1)
        return cells + [""] * (width - len(cells))


def _plain_rows(chunk: Chunk, separator: str) -> Iterator[_Row]:
    for number, line in enumerate(chunk.lines, chunk.first):
        if line and not (is_blank(line) or is_comment(line)):
            yield number, split_line(line, SPACES) if separator == SPACES else line.split(separator)

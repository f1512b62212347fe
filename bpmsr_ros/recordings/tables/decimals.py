"""Numbers with a decimal point or comma, and with or without thousands separators.

``1,234`` and ``1.234`` can be read in two ways. They are taken as decimals for the time being,
and the file is refused at its end unless its other numbers bear that out.
"""

import re
from collections.abc import Sequence

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.recordings.tables.messages import Place, quoted
from bpmsr_ros.recordings.tables.table import GAPS, Cells

_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_DOUBTFUL = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")
_Example = tuple[Place, str]


class Decimals:
    """Reads the numbers of one file, and keeps the evidence for its decimal mark."""

    def __init__(self) -> None:
        # The first cell, by field and mark, in which the mark must be decimal, and may be.
        self._certain: dict[tuple[str, str], _Example] = {}
        self._doubtful: dict[tuple[str, str], _Example] = {}

    def read(self, field: str, cells: Cells) -> tuple[Floats, Sequence[str]]:
        """Return the values, with NaN for gaps, and the cells as Python would write them."""
        texts = cells.texts
        try:
            values, plain = _floats(texts)
        except ValueError:
            texts = [_tidied(field, cells, row) for row in range(len(texts))]
            values, plain = _floats(texts)
        joined = "".join(texts)
        for mark in _OTHER:
            if (field, mark) not in self._certain and mark in joined:
                self._note(field, mark, texts, cells)
        return values, plain

    def confirm(self) -> None:
        """Refuse the file unless every mark that was read as decimal was one."""
        marks = {mark for _, mark in self._certain}
        for (field, mark), (place, text) in self._certain.items():
            first, example = self._certain.get((field, _OTHER[mark]), (place, text))
            if first.line < place.line:
                raise place.error(
                    f"{quoted(text)} has a decimal {_WORDS[mark]}, unlike {quoted(example)} in "
                    f"line {first.line}; write {field} one way throughout"
                )
        for (field, mark), (place, text) in self._doubtful.items():
            if (field, mark) not in self._certain and (marks or {"."}) != {mark}:
                raise place.error(
                    f"the {_WORDS[mark]} in {quoted(text)} may be a decimal mark or a thousands "
                    "separator; save the file with decimal points and no thousands separators"
                )

    def _note(self, field: str, mark: str, texts: Sequence[str], cells: Cells) -> None:
        for row, text in enumerate(texts):
            if mark not in text:
                continue
            if not _DOUBTFUL.fullmatch(text):
                self._certain[field, mark] = cells.place(row), cells.texts[row]
                return
            if (field, mark) not in self._doubtful:
                self._doubtful[field, mark] = cells.place(row), cells.texts[row]


def _floats(texts: Sequence[str]) -> tuple[Floats, Sequence[str]]:
    try:
        return np.fromiter(map(float, texts), np.float64, len(texts)), texts
    except ValueError:
        plain = [text.replace(",", ".") or "nan" for text in texts]
        return np.fromiter(map(float, plain), np.float64, len(plain)), plain


def _tidied(field: str, cells: Cells, row: int) -> str:
    """Return a cell with no mark but its decimal one, or refuse it if it is no number."""
    text = cells.texts[row].strip().replace("\u2212", "-")
    if text.casefold() in GAPS:
        return "nan"
    try:
        float(text.replace(",", "."))
    except ValueError:
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            raise cells.place(row).error(
                f"{quoted(text)} is not a number, which {field} must be; correct or empty the "
                "cell, or start the line with # if it is no sample"
            ) from None
        whole, separator, mark, fraction = grouped.groups("")
        # 1,234,567 becomes "1234567.", since it shows the decimal mark to be the point.
        return whole.replace(separator, "") + (mark or _OTHER.get(separator, "")) + fraction
    return text

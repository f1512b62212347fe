"""What the reader tells the user: a refusal at once, and warnings summed over all files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bpmsr_ros.errors import InputError


@dataclass(frozen=True)
class Place:
    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self}: {cause}")


def quoted(cell: str) -> str:
    """Show a cell in a message, on one short line whatever it holds."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 48 else cell[:45] + "...")


class Notices:
    """One warning for each cause, so that a thousand files do not give a thousand lines."""

    def __init__(self) -> None:
        self._first: dict[str, Place] = {}
        self._rows: Counter[str] = Counter()

    def add(self, place: Place, text: str, rows: int = 0) -> None:
        """Note ``text``, in which ``{rows}`` stands for the number of rows that it applies to."""
        self._first.setdefault(text, place)
        self._rows[text] += rows

    def messages(self) -> Iterator[str]:
        for text, place in self._first.items():
            count = self._rows[text]
            rows = "1 row" if count == 1 else f"{count:,} rows, starting here,"
            yield f"{place}: {text.replace('{rows}', rows)}"

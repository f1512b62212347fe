"""A file's lines, in pieces of bounded size."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

from bpmsr_ros.recordings.tables.messages import Place
from bpmsr_ros.scenario.text_files import read_text

MAX_CHARACTERS = 2 << 30  # in a file, unpacked
MAX_LINE_LENGTH = 1 << 20


@dataclass(frozen=True)
class Chunk:
    first: int  # the number of its first line, from 1
    lines: list[str]
    unterminated: bool = False  # the file's last line, alone, where no line end follows it


def read_chunks(path: Path) -> Generator[Chunk, None, None]:
    number, rest = 1, ""
    for piece in read_text(path, MAX_CHARACTERS):
        text = rest + piece
        lines = text.split("\n")
        if len(lines[0]) > MAX_LINE_LENGTH:
            raise Place(path, number).error(
                f"the line is longer than {MAX_LINE_LENGTH:,} characters; "
                "a trace has one sample a line"
            )
        rest = lines.pop()
        _refuse_binary(path, number, text[: len(text) - len(rest)])
        if lines:
            yield Chunk(number, lines)
        number += len(lines)
    # A power cut leaves zeros at the end of a log, and DOS tools a Ctrl-Z.
    if rest := rest.rstrip("\0\x1a"):
        _refuse_binary(path, number, rest)
        yield Chunk(number, [rest], unterminated=True)


def _refuse_binary(path: Path, first: int, text: str) -> None:
    if (zero := text.find("\0")) >= 0:
        raise Place(path, first + text.count("\n", 0, zero)).error(
            "holds a zero byte, so this is not text; save the table as CSV, or delete the line"
        )

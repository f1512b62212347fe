"""A file's lines, whatever its compression, encoding and line ends, in bounded pieces."""

import codecs
import gzip
import io
import zlib
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables.messages import Place

MAX_CHARACTERS = 2 << 30  # a file, after gzip
MAX_LINE_LENGTH = 1 << 20
# Logs shrink by 3 to 30 times, and a gzip bomb by about 1,000. A small file may do as it likes.
MAX_EXPANSION = 200
FREE_EXPANSION = 2 << 20

_CHUNK = 1 << 18  # characters; the cells of a larger piece fall out of the processor's cache
_GZIP = b"\x1f\x8b"
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, since its mark starts with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"SQLite format 3": "a database or a ROS bag; export the samples as CSV",
    b"\x89MCAP": "a ROS bag; export the samples as CSV",
    b"#ROSBAG": "a ROS bag; export the samples as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
}


@dataclass(frozen=True)
class Chunk:
    first: int  # the number of its first line, from 1
    lines: list[str]
    unterminated: bool = False  # the file's last line, alone, where no line end follows it


def read_chunks(path: Path) -> Generator[Chunk, None, None]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file; name a table of samples")
        with path.open("rb") as raw:
            packed = raw.peek(2).startswith(_GZIP)
            stream = cast(BinaryIO, gzip.GzipFile(fileobj=raw)) if packed else raw
            encoding = _encoding(path, stream.read(64))
            stream.seek(0)
            # A legacy code page spoils only titles and notes; `robots` refuses a spoilt name.
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield from _split(path, _pieces(path, text, raw))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path}: the gzip data is damaged or cut off ({error}); "
            "unpack what is left with zcat and use that"
        ) from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def _encoding(path: Path, start: bytes) -> str:
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: is {what}")
    for marks, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every digit and separator.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _pieces(path: Path, text: io.TextIOBase, raw: BinaryIO) -> Iterator[str]:
    total = 0
    while piece := text.read(_CHUNK):
        total += len(piece)
        if total > MAX_CHARACTERS:
            raise InputError(
                f"{path}: holds more than {MAX_CHARACTERS:,} characters; thin it out or split it"
            )
        if total > max(FREE_EXPANSION, MAX_EXPANSION * raw.tell()):
            raise InputError(
                f"{path}: unpacks to more than {MAX_EXPANSION} times its size, which no recording "
                "does; if you trust it, unpack it yourself"
            )
        # Files joined with `cat` have a byte-order mark at each seam.
        yield piece.replace("\ufeff", "")


def _split(path: Path, pieces: Iterator[str]) -> Iterator[Chunk]:
    number, rest = 1, ""
    for piece in pieces:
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

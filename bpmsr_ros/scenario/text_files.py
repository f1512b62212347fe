"""The text of a table or graph file, whatever its compression, encoding and line ends."""

import bz2
import gzip
import io
import zlib
from collections.abc import Generator
from pathlib import Path
from typing import BinaryIO, cast

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.document import marked_encoding

# Logs shrink by 3 to 30 times, and a gzip bomb by about 1,000. A small file may do as it likes.
MAX_EXPANSION = 200
FREE_EXPANSION = 2 << 20

_PIECE = 1 << 18  # characters; the cells of a larger piece fall out of the processor's cache
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"SQLite format 3": "a database or a ROS bag; export the samples as CSV",
    b"\x89MCAP": "a ROS bag; export the samples as CSV",
    b"#ROSBAG": "a ROS bag; export the samples as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
}


def read_text(path: Path, limit: int) -> Generator[str, None, None]:
    """Yield the text in pieces, and refuse it beyond ``limit`` characters."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a regular file")
    try:
        with path.open("rb") as raw, _decoded(path, _unpacked(raw)) as text:
            total = 0
            while piece := text.read(_PIECE):
                total += len(piece)
                _check_size(path, total, limit, raw.tell())
                # Files joined with `cat` have a byte-order mark at each seam.
                yield piece.replace("\ufeff", "")
    except (OSError, EOFError, zlib.error) as error:
        # Only the system gives a reason, and the unpackers give none.
        if reason := getattr(error, "strerror", None):
            raise InputError(f"{path}: cannot be read: {reason}") from error
        raise InputError(
            f"{path}: the compressed data is damaged or cut off ({error}); "
            "unpack what is left with zcat or bzcat, and use that"
        ) from error


def _unpacked(raw: io.BufferedReader) -> BinaryIO:
    start = raw.peek(3)
    if start.startswith(b"\x1f\x8b"):
        return cast(BinaryIO, gzip.GzipFile(fileobj=raw))
    return cast(BinaryIO, bz2.BZ2File(raw)) if start.startswith(b"BZh") else raw


def _decoded(path: Path, stream: BinaryIO) -> io.TextIOWrapper:
    start = stream.read(64)
    stream.seek(0)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{path}: is {what}")
    # A legacy code page spoils only titles and notes; a spoilt name is refused where it is read.
    return io.TextIOWrapper(stream, _encoding(start), errors="replace")


def _encoding(start: bytes) -> str:
    if marked := marked_encoding(start):
        return marked
    # Without a mark, UTF-16 shows in the zero byte beside every digit and separator.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _check_size(path: Path, characters: int, limit: int, packed_bytes: int) -> None:
    if characters > limit:
        raise InputError(f"{path}: holds more than {limit:,} characters; thin it out or split it")
    if characters > max(FREE_EXPANSION, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"{path}: unpacks to more than {MAX_EXPANSION} times its size, which no recording "
            "does; if you trust it, unpack it yourself"
        )

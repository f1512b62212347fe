"""A YAML file as plain values that remember their lines.

The tree is built from PyYAML's events and not by its loaders, which take the last of two equal
keys in silence, expand aliases without limit, read ``1e-3`` as text and ``no`` as false.
"""

import codecs
import contextlib
import importlib.util
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from bpmsr_ros.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_VALUES = 2_000_000  # with aliases expanded
MAX_DEPTH = 32
#: A long text counts as one value for each so many characters.
_CHARACTERS = 32

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_DECIMAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS |= {".nan": float("nan"), ".inf": float("inf"), "-.inf": float("-inf")}  # type: ignore
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Document:
    label: str  # names it in messages
    root: Any
    #: The line of each key and item, by its container's identity.
    lines: dict[tuple[int, Any], int] = field(default_factory=dict)
    #: The files whose content was put into it, by that content's identity.
    included: dict[int, Path] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # Identities mean nothing in another process.
        return Document, (self.label, self.root)


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB")
    return parse_document(decode_text(data), str(path))


def marked_encoding(start: bytes) -> str | None:
    """Return the encoding of a file that starts with the byte-order mark of UTF-16 or UTF-32."""
    # UTF-32 comes first, since its mark starts with that of UTF-16.
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else None


def decode_text(data: bytes) -> str:
    """Return the text of a file, however an editor saved it."""
    if marked := marked_encoding(data):
        encoding = marked
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # A legacy code page can only matter in a comment: in a name or path, the mark gets an error.
    return data.decode(encoding, errors="replace").rstrip("\x1a").replace("\xa0", " ")


def parse_document(text: str, label: str) -> Document:
    builder = _Builder(label)
    try:
        for event in yaml.parse(text, _PARSER):
            builder.feed(event)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        culprit = "".join(text.splitlines()[line - 1 : line])
        hint = "; put a pattern with {robot} in quotes" if "{robot}" in culprit else ""
        hint = "; indent with spaces, not tabs" if "\t" in culprit else hint
        raise InputError(f"{label}:{line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{label}: not a YAML text file: it holds control characters") from None
    return Document(label, builder.root, builder.lines)


def as_number(text: str) -> int | float | str:
    """Return the number that ``text`` spells, or else the text."""
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else text


def _scalar(event: Any) -> Any:
    text = event.value
    return text if event.style or event.tag else _WORDS.get(text.lower(), as_number(text))


_NO_KEY = object()


@dataclass
class _Open:
    """A list or mapping whose end has not come yet."""

    value: Any
    anchor: str | None
    line: int
    count_before: int
    key: Any = _NO_KEY
    merged: dict[Any, Any] = field(default_factory=dict)


class _Builder:
    def __init__(self, label: str) -> None:
        self.root: Any = None
        self.lines: dict[tuple[int, Any], int] = {}
        self._label = label
        self._stack: list[_Open] = []
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def feed(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if getattr(event, "tag", None) not in (None, "tag:yaml.org,2002:str"):
            raise self._error(line, f"YAML tags such as {event.tag} are not supported")
        if isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // _CHARACTERS
            self._count += size
            self._add(_scalar(event), event.anchor, size, line)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"the alias *{event.anchor} has no complete anchor above")
            value, size = self._anchors[event.anchor]
            self._count += size
            self._add(value, None, size, line)
        elif isinstance(event, yaml.CollectionStartEvent):
            if len(self._stack) >= MAX_DEPTH:
                raise self._error(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
            empty: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
            self._stack.append(_Open(empty, event.anchor, line, self._count))
            self._count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            done = self._stack.pop()
            for key, value in done.merged.items():
                done.value.setdefault(key, value)
            self._add(done.value, done.anchor, self._count - done.count_before, done.line)

    def _add(self, value: Any, anchor: str | None, size: int, line: int) -> None:
        if self._count > MAX_VALUES:
            raise self._error(line, f"more than {MAX_VALUES:,} values, with aliases expanded")
        if anchor:
            self._anchors[anchor] = (value, size)
        if not self._stack:
            if self.root is not None and value is not None:
                raise self._error(line, "a second YAML document begins; a file holds one")
            self.root = self.root if value is None else value
            return
        top = self._stack[-1]
        if isinstance(top.value, list):
            self.lines[id(top.value), len(top.value)] = line
            top.value.append(value)
        elif top.key is _NO_KEY:
            if isinstance(value, list | dict):
                raise self._error(line, "a key must be a word or a number")
            if value in top.value:
                first = self.lines[id(top.value), value]
                raise self._error(line, f"'{value}' is given twice, first on line {first}")
            self.lines[id(top.value), value] = line
            top.key = value
        else:
            if top.key == "<<" and isinstance(value, dict):
                top.merged |= value
            else:
                top.value[top.key] = value
            top.key = _NO_KEY

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._label}:{line}: {problem}")


def decode_source(source: bytes) -> str:
    """Decode code as Python does, and failing that as editors on Windows save."""
    with contextlib.suppress(SyntaxError, UnicodeError):
        if b"\0" not in source:
            return importlib.util.decode_source(source)
    return decode_text(source)

"""Typed access to a document. Every refusal names the file, the line, the key and the cause."""

import re
from collections.abc import Collection, Container, Iterator
from dataclasses import dataclass
from typing import Any

from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.messages import Vector
from bpmsr_ros.scenario.document import Document, as_number
from bpmsr_ros.scenario.examples import examples_for
from bpmsr_ros.scenario.names import MAX_NAME_LENGTH, is_valid_name, robot_name, suggestion

MAX_ROBOTS = 1_000_000
MAX_ROUNDS = 10_000_000
MAX_DIMENSION = 256
#: Far beyond any state, and small enough that no sum overflows.
MAX_MAGNITUDE = 1e100

SPAN = re.compile(r"([0-9]{1,18}) *\.\. *([0-9]{1,18})")


@dataclass(frozen=True)
class Field:
    """A value and its place. A key that is absent, or has no value, is false."""

    document: Document
    value: Any
    path: str = ""
    line: int = 0

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: Any) -> "Field":
        line = self.document.lines.get((id(self.value), key), self.line)
        if isinstance(self.value, list):
            return Field(self.document, self.value[key], f"{self.path}[{key}]", line)
        path = f"{self.path}.{key}" if self.path else str(key)
        return Field(self.document, (self.value or {}).get(key), path, line)

    def error(self, problem: str) -> InputError:
        place = self.document.label + (f":{self.line}" if self.line else "")
        return InputError(": ".join(part for part in (place, self.path, problem) if part))

    def expected(self, what: str) -> InputError:
        if self.value is None:
            return self._misshapen(f"missing; expected {what}")
        kinds: dict[type, str] = {list: "a list", dict: "a mapping"}
        found = kinds.get(type(self.value)) or repr(self.value)[:60]
        return self._misshapen(f"expected {what}, not {found}")

    def keys(self, *known: str) -> "Field":
        """Insist on a mapping with no keys but these."""
        for key, child in self.items():
            if key not in known:
                raise child.error(f"unknown key; {suggestion(str(key), known)}")
        return self

    def one_of(self, *keys: str) -> str:
        """Return the one of these keys that is given."""
        given = [key for key in keys if self[key]]
        if len(given) != 1:
            advice = f"give one of {', '.join(keys)}"
            if given:
                raise self.error(f"{' and '.join(given)} exclude each other; {advice}")
            raise self._misshapen(f"nothing is given; {advice}")
        return given[0]

    def items(self) -> Iterator[tuple[Any, "Field"]]:
        if not isinstance(self.value, dict):
            raise self.expected("a mapping of keys to values")
        return ((key, self[key]) for key in self.value)

    def elements(self, what: str, length: Container[int] | None = None) -> list["Field"]:
        if not isinstance(self.value, list):
            raise self.expected(what)
        if length is not None and len(self.value) not in length:
            raise self._misshapen(f"expected {what}, not a list of {len(self.value)}")
        return [self[index] for index in range(len(self.value))]

    def number(
        self, default: float | None = None, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE
    ) -> float:
        value = self._numeric(default)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.expected("a number")
        if not low <= value <= high:
            raise self.error(f"{value} is out of range; expected {low:g} to {high:g}")
        return float(value)

    def integer(self, default: int | None, low: int, high: int) -> int:
        value = self._numeric(default)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, int):
            raise self.expected("a whole number")
        if not low <= value <= high:
            raise self.error(f"{value} is out of range; expected {low} to {high:,}")
        return value

    def flag(self, default: bool) -> bool:
        value = default if self.value is None else self.value
        if not isinstance(value, bool):
            raise self.expected("true or false")
        return value

    def text(self, what: str = "text") -> str:
        if not isinstance(self.value, str) or not self.value or "\0" in self.value:
            raise self.expected(what)
        return self.value

    def choice(self, choices: Collection[str], default: str | None = None) -> str:
        word = default if self.value is None else self.value
        if not isinstance(word, str):
            raise self.expected(f"one of {', '.join(choices)}")
        if word not in choices:
            raise self.error(f"'{word}' is unknown; {suggestion(word, choices)}")
        return word

    def vector(self, dimension: int | None = None) -> Vector:
        """Read a state: a number, or a list of them."""
        parts = [self]
        if isinstance(self.value, list):
            parts = self.elements(f"1 to {MAX_DIMENSION} numbers", range(1, MAX_DIMENSION + 1))
        if dimension not in (None, len(parts)):
            raise self.error(f"has length {len(parts)}, but the states have length {dimension}")
        return tuple(part.number() for part in parts)

    def bounds(self) -> tuple[float, float]:
        low, high = (part.number() for part in self.elements("[low, high]", (2,)))
        if low > high:
            raise self.error(f"the low end, {low:g}, is above the high end, {high:g}")
        return low, high

    def name(self, fleet: Collection[str] | None = None) -> str:
        """Read a robot's name, which must be in ``fleet`` if that is given."""
        if isinstance(self.value, bool) or not isinstance(self.value, int | float | str):
            raise self.expected("a robot's name or number")
        name = robot_name(str(self.value))
        if not is_valid_name(name):
            raise self.error(
                f"{name[:80]!r} is not a ROS name: use up to {MAX_NAME_LENGTH} letters, digits "
                "and single underscores, not starting with a digit, or a whole number"
            )
        if fleet is not None and name not in fleet:
            raise self.error(f"{name} is not in the fleet; {suggestion(name, fleet)}")
        return name

    def names(self, fleet: Collection[str] | None = None) -> list[str]:
        """Read a name, or a span of numbers such as ``4..9``."""
        span = SPAN.fullmatch(self.value) if isinstance(self.value, str) else None
        if span is None:
            return [self.name(fleet)]
        numbers = range(int(span[1]), int(span[2]) + 1)
        if not 0 < len(numbers) <= MAX_ROBOTS:
            raise self.error(f"{self.value} must hold 1 to {MAX_ROBOTS:,} robots, counting up")
        if fleet is None:
            return [f"robot_{number}" for number in numbers]
        return [self._holding(number).name(fleet) for number in numbers]

    def by_robot(self, fleet: Collection[str] | None = None) -> dict[str, "Field"]:
        """Read a mapping whose keys are names or spans, each robot at most once."""
        found: dict[str, Field] = {}
        for key, child in self.items() if self else ():
            child._holding(key).claim(found, fleet, child)
        return found

    def name_list(self) -> dict[str, "Field"]:
        """Read a list of names and spans, or one span, each robot at most once."""
        found: dict[str, Field] = {}
        is_span = isinstance(self.value, str) and SPAN.fullmatch(self.value)
        for child in [self] if is_span else self.elements("a list of robots"):
            child.claim(found, None, child)
        return found

    def claim(self, found: dict[str, "Field"], fleet: Collection[str] | None, by: "Field") -> None:
        for name in self.names(fleet):
            if name in found:
                raise self.error(f"{name} is given twice")
            found[name] = by
        if len(found) > MAX_ROBOTS:
            raise self.error(f"more than the limit of {MAX_ROBOTS:,} robots")

    def _misshapen(self, problem: str) -> InputError:
        """Refuse a value for its form, and show a right one."""
        shown = " or ".join(f"`{line}`" for line in examples_for(self.path))
        return self.error(f"{problem}; for example, {shown}" if shown else problem)

    def _numeric(self, default: float | None) -> Any:
        """Take a number in quotes too, as JSON files and templates write them."""
        value = default if self.value is None else self.value
        return as_number(value) if isinstance(value, str) else value

    def _holding(self, value: Any) -> "Field":
        return Field(self.document, value, self.path, self.line)

"""The algorithms, or the attacks, that a scenario can name."""

import re
from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

from bpmsr_ros.errors import InputError

#: Commands separate names by commas and colons, and a CSV cell must not begin like a formula.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.-]{0,63}")


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


class Registry(Generic[T]):
    """``what`` is ``algorithm`` or ``attack``. A plug-in may be defined anew, as notebooks do."""

    def __init__(self, what: str, built_in: Iterable[T]) -> None:
        self.what = what
        self.built_in = {kind.name: kind for kind in built_in}
        #: From installed packages, and from what the user loaded or ran. The latter come first.
        self.installed: dict[str, T] = {}
        self.given: dict[str, T] = {}

    @property
    def kinds(self) -> dict[str, T]:
        return self.built_in | self.installed | self.given

    def check_name(self, name: object) -> None:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            shown = repr(name)[:80] if isinstance(name, str) else f"a {type(name).__name__}"
            raise InputError(
                f"an {self.what} needs a name of up to 64 letters, digits, '-', '_' and '.', which "
                f'starts with a letter, as in @bp.{self.what}("mine"); not {shown}'
            )
        if name in self.built_in:
            raise InputError(f"'{name}' is a built-in {self.what}; choose another name")

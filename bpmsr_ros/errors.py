"""The failures that reach a user as one line. A lying peer is counted, never raised."""

import contextlib
import logging
from collections.abc import Iterator


class InputError(ValueError):
    """The caller's file, argument or parameter is wrong. Commands exit with status 2."""


class RunError(RuntimeError):
    """The input was fine but the job failed, as when a node dies. Commands exit with status 1."""


class PluginError(InputError):
    """A user's own algorithm or attack failed. ``fault`` is the same each time that it recurs."""

    def __init__(self, fault: str, detail: str = "") -> None:
        super().__init__(fault + detail)
        self.fault, self._detail = fault, detail

    def at(self, who: str, round_: int) -> "PluginError":
        return PluginError(self.fault, f"{self._detail} ({who}, round {round_})")


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep back the warnings of runs that the user did not ask for one by one."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)

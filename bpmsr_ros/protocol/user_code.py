"""Calling a user's function, so that whatever goes wrong names the plug-in and its line."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import PluginError


def line_of(error: BaseException, file: str) -> int | None:
    """Return the last line of ``file`` on the way to an error."""
    frames = traceback.walk_tb(error.__traceback__)
    # Code that was pickled may have lost its file's name, but its globals have not.
    lines = [
        line
        for frame, line in frames
        if file in (frame.f_code.co_filename, frame.f_globals.get("__file__")) and (line or 0) > 0
    ]
    return lines[-1] if lines else None


def in_a_line(error: BaseException) -> str:
    text = " ".join(str(error).split())[:300]
    return f": {text}" if text else ""


def code_of(function: Callable[..., Any]) -> Any:
    """Return the code object behind a function, a decorated or partial one, or an instance."""
    function = inspect.unwrap(getattr(function, "func", function))
    return getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)  # type: ignore[operator]


@dataclass(frozen=True)
class UserCode:
    title: str  # such as "algorithm 'median'"
    function: Callable[..., Any]
    fingerprint: str  # changes when the code is edited
    file: str  # empty for compiled code
    line: int

    @classmethod
    def of(cls, title: str, function: Callable[..., Any], fingerprint: str) -> "UserCode":
        code = code_of(function)
        place = (code.co_filename, code.co_firstlineno) if code else ("", 0)
        return cls(title, function, fingerprint, *place)

    def call(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except (Exception, SystemExit) as error:
            raise self._error(f"raised {type(error).__name__}", in_a_line(error), error) from error

    def state(self, result: Any, shapes: tuple[tuple[int, ...], ...]) -> Floats:
        """Return ``result`` as an array, if it is finite numbers in one of these shapes."""
        try:
            values = np.asarray(result)
            if np.ma.is_masked(result):
                values = np.ma.filled(np.ma.asarray(result, dtype=float), np.nan)
            elif values.dtype.hasobject and all(isinstance(v, Real) for v in values.flat):
                values = values.astype(float)
        except (ValueError, TypeError, OverflowError):
            values = np.asarray(None)
        wanted = f"; expected finite numbers of shape {shapes[0]}"
        if values.dtype.kind not in "fiu":
            shown = " ".join(repr(result).split())[:60]
            raise self._error("returned no state", f", but {shown}{wanted}")
        if values.shape not in shapes:
            raise self._error("returned a wrong shape", f", {values.shape}{wanted}")
        if not np.isfinite(values).all():
            raise self._error(f"returned {'NaN' if np.isnan(values).any() else 'infinity'}", wanted)
        return values.astype(float)

    def _error(self, problem: str, detail: str, cause: BaseException | None = None) -> PluginError:
        line = (cause and line_of(cause, self.file)) or self.line
        place = f"{self.file}:{line}: " if self.file else ""
        return PluginError(f"{place}{self.title} {problem}", detail)

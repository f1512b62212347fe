"""What a plug-in's code consists of, and digests that change when that is edited."""

import ast
import functools
import hashlib
import inspect
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bpmsr_ros.protocol.user_code import code_of
from bpmsr_ros.scenario.document import decode_source

#: Files of one plug-in that are followed, and levels of the values that its function uses.
_MAX_FILES, _MAX_DEPTH = 200, 8
_LIBRARIES = ("site-packages", "dist-packages")


def sources_of(file: str) -> tuple[Path, dict[str, bytes]]:
    """Return a file, and those beside it or in its package that it imports, however indirectly.

    They are given by their paths below a folder, which is returned too. The file itself is first.
    """
    path = Path(file)
    root = next((f for f in path.parents if not (f / "__init__.py").is_file()), path.parent)
    # Among installed packages, only its own are the user's.
    own = path.relative_to(root).parts[0] if root.name in _LIBRARIES else None
    sources, queue = dict[str, bytes](), [path]
    for each in queue:
        name = each.relative_to(root)
        foreign = name.parts[0] == "bpmsr_ros" or own not in (None, name.parts[0])
        if name.as_posix() in sources or len(sources) == _MAX_FILES or (sources and foreign):
            continue
        try:
            sources[name.as_posix()] = content = each.read_bytes()
        except (OSError, ValueError):
            continue
        for parts in _imports(content, name.parts[:-1]):
            for stem in {root.joinpath(*parts), path.parent.joinpath(*parts)}:
                queue += [p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()]
    return root, sources


def _imports(source: bytes, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Yield each module that an import in it may stand for, packages on the way included."""
    try:
        tree = ast.parse(decode_source(source))
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        base: tuple[str, ...] = ()
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
        for alias in node.names:
            parts = (*base, *alias.name.split("."))
            yield from (parts[:length] for length in range(1, len(parts) + 1))


def fingerprint(function: Callable[..., Any]) -> str:
    """Digest whole files, since the function may use any of them; in a notebook, its own code.

    It is the same on every machine that has the same files.
    """
    code = code_of(function)
    contents = sources_of(code.co_filename)[1].values() if code else ()
    lines = sorted(b"\n".join(content.splitlines()) for content in contents)
    return _digest(b"\0".join(lines) or repr(_essence(code, 0)).encode())


def tuning(function: Callable[..., Any]) -> str:
    """Digest the values that it uses now: its defaults, its closure and the globals that it reads.

    A notebook changes these without touching any file.
    """
    return _digest(repr(_essence(function, 0)).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _essence(value: Any, depth: int, home: Any = None) -> Any:
    """Return what tells a value from another, without addresses. ``home`` is the user's globals."""

    def each(*values: Any) -> list[Any]:
        return [_essence(part, depth + 1, home) for part in values]

    if isinstance(value, int | float | complex | str | bytes | np.generic | None):
        return value
    if depth > _MAX_DEPTH or isinstance(value, types.ModuleType | type):
        return None
    if isinstance(value, np.ndarray):
        return value.shape, None if value.dtype.hasobject else _digest(value.tobytes())
    if isinstance(value, Mapping | list | tuple):
        return each(*(value.items() if isinstance(value, Mapping) else value))
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, each(*value.co_consts)
    if isinstance(value, functools.partial):
        return each(value.func, value.args, value.keywords)
    if isinstance(value, types.MethodType):
        return each(value.__func__, value.__self__)
    function = inspect.unwrap(value) if callable(value) else value
    if isinstance(function, types.FunctionType):
        home = function.__globals__ if home is None else home
        if function.__globals__ is not home:
            return function.__qualname__
        read = [home.get(name) for name in _names(function.__code__)]
        cells = inspect.getclosurevars(function).nonlocals
        return each(function.__code__, function.__defaults__, function.__kwdefaults__, cells, read)
    # Of other objects, what is private may well be a cache, a lock or a log.
    state = getattr(value, "__dict__", {})
    public = {key: part for key, part in state.items() if not str(key).startswith("_")}
    return each(public, type(value).__call__ if callable(value) else None)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)

"""Users' own algorithms and attacks: the decorators, and loading the code that uses them.

A scenario or a bag only ever names a plug-in. Code comes from the words that the user gave to a
command, or from the entry points of installed packages.
"""

import contextlib
import importlib
import importlib.util
import inspect
import logging
import os
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from bpmsr_ros.errors import InputError, PluginError
from bpmsr_ros.protocol.algorithms import ALGORITHMS
from bpmsr_ros.protocol.algorithms.custom import Custom, GatedCustom
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.protocol.attacks.custom import CustomAttack
from bpmsr_ros.protocol.registry import Registry, T
from bpmsr_ros.protocol.user_code import UserCode, in_a_line, line_of
from bpmsr_ros.scenario.document import decode_source
from bpmsr_ros.scenario.fingerprints import fingerprint

GROUP = "bpmsr_ros.plugins"
MAX_BYTES = 16 * 2**20
REGISTRIES: tuple[Registry[Any], ...] = (ALGORITHMS, ATTACKS)

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
#: While a plug-in is being loaded, what it has defined. Only a notebook may define a name anew.
_loading: dict[str, UserCode] | None = None


def algorithm(name: str, *, gated: bool = False) -> Callable[[F], F]:
    """Make ``rule(own, received, max_adversaries)`` the algorithm of this name.

    ``own`` has the shape (d,), and ``received`` (k, d), in the fleet's order. The rule returns the
    new state. With ``gated``, a follower takes part only once percolation has activated it.
    """
    kind = GatedCustom if gated else Custom
    return _decorator(ALGORITHMS, name, kind, ("own", "received", "max_adversaries"))


def attack(name: str) -> Callable[[F], F]:
    """Make ``lie(view)`` the attack of this name. It returns one receiver's value, or None.

    ``view`` has ``round``, ``sender``, ``receiver``, ``receiver_state``, ``reference``,
    ``options`` and ``rng``.
    """
    return _decorator(ATTACKS, name, CustomAttack, ("view",))


def _decorator(
    registry: Registry[Any], name: str, kind: Any, parameters: tuple[str, ...]
) -> Callable[[F], F]:
    registry.check_name(name)
    title = f"{registry.what} '{name}'"

    def register(function: F) -> F:
        try:
            inspect.signature(function).bind(*parameters)
        except TypeError:
            raise InputError(f"{title} must be a function of ({', '.join(parameters)})") from None
        except ValueError:
            pass  # Compiled code may not show its signature.
        code = UserCode.of(title, function, fingerprint(function))
        if _loading is not None:
            first = _loading.setdefault(title, code)
            if first.file == code.file and first.line != code.line:
                raise InputError(f"{title} is defined on line {first.line} too")
        registry.given[name] = kind(name=name, code=code)
        return function

    return register


def find(registry: Registry[T], name: str) -> T | None:
    """Return the kind of this name. Installed packages are asked only if it is not at hand."""
    if name not in registry.kinds:
        load_installed()
    return registry.kinds.get(name)


@cache
def load_installed() -> None:
    """Load each entry point of ``GROUP``. One that is broken is named, and spoils no other."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=GROUP):
        with scope():
            try:
                new = _registered(entry.load, entry.value, entry.module)
            except InputError as error:
                _log.warning("the installed plug-in %s is left out: %s", entry.name, error)
                continue
        for registry, kind in new:
            registry.installed[kind.name] = kind


def load_plugins(words: Iterable[str]) -> list[str]:
    """Run these files or modules. Returns them as a process in another folder can find them."""
    owners: dict[str, tuple[str, UserCode]] = {}
    found = list(dict.fromkeys(map(_locate, words)))
    for word in found:
        run = _run_file if os.path.isabs(word) else _import
        new = _registered(lambda: run(word), word, word)  # noqa: B023
        if not new:
            raise InputError(f"{word}: defines no @bp.algorithm and no @bp.attack")
        for _, kind in new:
            first, code = owners.setdefault(kind.code.title, (word, kind.code))
            # One plug-in may import another that is also given by itself.
            if (code.file, code.line) != (kind.code.file, kind.code.line):
                raise InputError(f"{word}: {kind.code.title} is defined in {first} too")
    return found


@contextlib.contextmanager
def scope() -> Iterator[None]:
    """Forget afterwards the plug-ins that are given within."""
    before = [dict(registry.given) for registry in REGISTRIES]
    try:
        yield
    finally:
        for registry, given in zip(REGISTRIES, before, strict=True):
            registry.given = given


def _locate(word: str) -> str:
    path = Path(os.path.expanduser(word))
    is_module = all(part.isidentifier() for part in word.split(".")) and path.suffix != ".py"
    if is_module and not os.path.isfile(path):
        top = word.partition(".")[0]
        if importlib.util.find_spec(top):
            return word
        if os.path.isfile(os.path.join(top, "__init__.py")):
            # A package in this folder, as for `python -m`. The nodes inherit the variable.
            sys.path.append(os.getcwd())
            paths = filter(None, [os.environ.get("PYTHONPATH"), os.getcwd()])
            os.environ["PYTHONPATH"] = os.pathsep.join(paths)
            return word
        path = Path(*word.split(".")).with_suffix(".py")
        if not os.path.isfile(path):
            raise InputError(f"{word}: no such plug-in: it is neither a file nor a module")
    if not os.path.isfile(path):
        problem = "is a folder, not a Python file" if os.path.isdir(path) else "no such file"
        raise InputError(f"{word}: {problem}")
    return os.path.abspath(path)


def _registered(run: Callable[[], Any], label: str, origin: str) -> list[tuple[Registry[Any], Any]]:
    """Run a plug-in's code, and return what it defined. ``origin`` is its path or module."""
    global _loading
    before, _loading = [dict(registry.given) for registry in REGISTRIES], {}
    try:
        run()
    except SyntaxError as error:
        raise PluginError(f"{error.filename or label}:{error.lineno or 1}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        file = _file_of(origin)
        line = line_of(error, file)
        problem = f": {error}" if isinstance(error, InputError) else ""
        problem = problem or f": raised {type(error).__name__}{in_a_line(error)}"
        raise PluginError(f"{file}:{line}" if line else label, problem) from error
    finally:
        _loading = None
    return [
        (registry, kind)
        for registry, old in zip(REGISTRIES, before, strict=True)
        for name, kind in registry.given.items()
        if old.get(name) is not kind
    ]


def _file_of(origin: str) -> str:
    with contextlib.suppress(Exception):
        if not os.path.isabs(origin) and (spec := importlib.util.find_spec(origin)):
            return spec.origin or origin
    return origin


def _import(name: str) -> None:
    if name in sys.modules:
        importlib.reload(sys.modules[name])
    else:
        importlib.import_module(name)


def _run_file(path: str) -> None:
    with open(path, "rb") as file:
        source = file.read(MAX_BYTES + 1)
    if len(source) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    # Under a name of its own, so that a file called random.py replaces no one's module.
    module = types.ModuleType("bpmsr_plugin")
    module.__file__ = path
    # As for a script, the files beside it can be imported; but they come last.
    if os.path.dirname(path) not in sys.path:
        sys.path.append(os.path.dirname(path))
    # Listed only while it runs, as dataclasses need. What cannot be imported is pickled by value.
    sys.modules[module.__name__] = module
    try:
        exec(compile(decode_source(source), path, "exec"), module.__dict__)
    finally:
        del sys.modules[module.__name__]

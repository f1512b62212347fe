"""Sending a scenario to a sweep's workers, which need not have the user's files."""

import atexit
import contextlib
import io
import os
import pickle
import shutil
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import Any

from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.user_code import UserCode, in_a_line
from bpmsr_ros.scenario import plugins
from bpmsr_ros.scenario.fingerprints import sources_of
from bpmsr_ros.scenario.model import Scenario

try:
    import cloudpickle
except ImportError:
    from joblib.externals import cloudpickle  # type: ignore[no-redef]

Sources = tuple[tuple[str, bytes], ...]

#: A Dask worker runs tasks in threads, and loading a plug-in changes what all of them see.
_loading = threading.Lock()


class _Packer(cloudpickle.CloudPickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, UserCode):
            return _open, _parcel(value)
        return super().reducer_override(value)


def pack(scenario: Scenario) -> bytes:
    """Pickle it with the code of its plug-ins, and of the modules that lie beside them."""
    packed = io.BytesIO()
    try:
        _Packer(packed).dump(scenario)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(f"the scenario cannot be sent to the workers{in_a_line(error)}") from error
    return packed.getvalue()


def unpack(packed: bytes) -> Scenario:
    try:
        scenario: Scenario = pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"a worker lacks what a plug-in imports{in_a_line(error)}") from None
    return scenario


def _parcel(code: UserCode) -> tuple[Any, ...]:
    """Return its files, and if it can be pickled its function, with the values that that holds."""
    root, sources = sources_of(code.file)
    files = {str(root / name) for name in sources}
    function = b""
    with contextlib.ExitStack() as stack:
        # Humble's cloudpickle cannot, but there all workers are on this machine.
        can = hasattr(cloudpickle, "register_pickle_by_value")
        for name, module in list(sys.modules.items()) if can else ():
            is_own = str(getattr(module, "__dict__", {}).get("__file__")) in files
            if is_own and name == module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            function = bytes(cloudpickle.dumps(code.function))
        except Exception as error:
            # As with a cache or a lock. A worker can run the file instead, unless it is a script.
            if not sources or getattr(code.function, "__module__", "") == "__main__":
                raise InputError(
                    f"the {code.title} cannot be sent to the sweep's workers{in_a_line(error)}; "
                    "define it in a file of its own, and import that"
                ) from error
    about = code.title, code.fingerprint, code.file, code.line
    return about, root, (*sources.items(),), function, os.getpid()


def _open(
    about: tuple[str, str, str, int], root: Path, sources: Sources, function: bytes, sender: int
) -> UserCode:
    with _loading:
        main = _install(root, sources, sender) if sources else root
        title = about[0]
        return (
            UserCode(title, pickle.loads(function), *about[1:])
            if function
            else _run(main, sources)[title]
        )


def _module(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


@cache
def _install(root: Path, sources: Sources, sender: int) -> Path:
    """Make the files importable, from copies unless they are here. Returns the plug-in's own."""
    if not all(os.path.isfile(root / n) and (root / n).read_bytes() == text for n, text in sources):
        root = Path(tempfile.mkdtemp(prefix="bpmsr_"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        for name, text in sources:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(text)
    main = root / sources[0][0]
    sys.path += [str(folder) for folder in {root, main.parent} if str(folder) not in sys.path]
    # A worker outlives a sweep, and may hold these modules as they were before an edit.
    for name, _ in sources if os.getpid() != sender else ():
        if str(getattr(sys.modules.get(_module(name)), "__file__", "")).endswith(f"/{name}"):
            del sys.modules[_module(name)]
    return main


@cache
def _run(main: Path, sources: Sources) -> dict[str, UserCode]:
    name = sources[0][0]
    with plugins.scope():
        plugins.load_plugins([_module(name) if "/" in name else str(main)])
        kinds = [kind for registry in plugins.REGISTRIES for kind in registry.given.values()]
    return {kind.code.title: kind.code for kind in kinds}

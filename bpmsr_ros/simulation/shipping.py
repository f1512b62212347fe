"""Sending a scenario to a sweep's workers, which need not have the user's files."""

import contextlib
import os
import pickle
import sys

from bpmsr_ros.errors import InputError
from bpmsr_ros.protocol.user_code import code_of, in_a_line
from bpmsr_ros.scenario.model import Scenario

try:
    import cloudpickle
except ImportError:
    from joblib.externals import cloudpickle  # type: ignore[no-redef]


def pack(scenario: Scenario) -> bytes:
    """Pickle it with the code of its plug-ins, and of the modules that lie beside them."""
    codes = [code_of(kind.code.function) for kind in scenario.plugins]  # type: ignore[union-attr]
    files = {code.co_filename for code in codes if code and os.path.isfile(code.co_filename)}
    folders = {os.path.dirname(file) for file in files}
    with contextlib.ExitStack() as stack:
        # Humble's cloudpickle cannot, but there all workers are on this machine.
        can = folders and hasattr(cloudpickle, "register_pickle_by_value")
        for name, module in list(sys.modules.items()) if can else ():
            file = str(getattr(module, "__dict__", {}).get("__file__"))
            beside = file.endswith(".py") and os.path.dirname(file) in folders
            if beside and name == module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(scenario))
        except Exception as error:
            raise InputError(
                f"a plug-in cannot be sent to the sweep's workers{in_a_line(error)}; "
                "make such objects inside its function"
            ) from error


def unpack(packed: bytes) -> Scenario:
    try:
        scenario: Scenario = pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"a worker lacks what a plug-in imports{in_a_line(error)}") from None
    return scenario

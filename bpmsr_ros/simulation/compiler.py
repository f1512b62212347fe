"""Whether and when the simulator compiles its loops: where Numba is installed, and it pays."""

import contextlib
import logging
import os
from functools import cache

from bpmsr_ros.errors import InputError, RunError
from bpmsr_ros.simulation.loops import Loops, build

#: Seconds of rounds in this process: until their pace can be judged, and to repay the compiling.
_TRIAL, _WORTH = 0.5, 6.0

_log = logging.getLogger(__name__)


@cache
def _compile() -> Loops | None:
    from concurrent.futures import ThreadPoolExecutor, wait

    # Ctrl-C is raised in the main thread, and would be lost there inside a callback from LLVM.
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(build)
        try:
            return building.result()
        except Exception:
            # A Numba that does not suit the installed NumPy or LLVM fails in many ways.
            _log.debug("Numba cannot be used", exc_info=True)
            return None
        finally:
            # Python crashes if a second Ctrl-C lets it exit while LLVM is at work.
            while not building.done():
                with contextlib.suppress(KeyboardInterrupt):
                    wait([building])


class Compiler:
    """Decides for one fleet when to go over to the compiled loops."""

    #: For all fleets of the process, so that a sweep of many short runs gains too.
    _spent = 0.0

    def __init__(self) -> None:
        self._choice = os.environ.get("BPMSR_COMPILE") or "auto"
        if self._choice not in ("auto", "always", "never"):
            raise InputError(f"BPMSR_COMPILE: expected auto, always or never, not {self._choice!r}")
        self.loops = _compile() if self._choice == "always" else None
        if self._choice == "always" and not self.loops:
            raise RunError(
                "BPMSR_COMPILE=always needs a working Numba: `pip install '.[fast]'` in a checkout"
            )

    def note(self, seconds: float, rounds_left: int) -> None:
        """Take the time of a round's work that the loops could have done."""
        if self._choice == "auto" and not self.loops:
            Compiler._spent += seconds
            if self._spent > max(_TRIAL, _WORTH - seconds * rounds_left):
                self.loops = _compile()

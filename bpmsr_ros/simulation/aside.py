"""Short work on other cores, where starting workers would take as long as the work."""

import contextlib
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import BinaryIO, TypeVar

T = TypeVar("T")
_FORKS = 2


def aside(
    jobs: Sequence[Callable[[], T]], meanwhile: Callable[[], None] | None
) -> Generator[T, None, None]:
    """Yield the jobs' results in order. Forks of this process work them out during ``meanwhile``.

    What a fork does not deliver is done here, so a job that fails raises as it would without one.
    """
    done = 0
    # Elsewhere, and beside another thread, a fork is not safe.
    if meanwhile and sys.platform == "linux" and threading.active_count() == 1:
        with contextlib.ExitStack() as stack:
            pipes = []
            with contextlib.suppress(OSError):
                for first in range(min(_FORKS, len(jobs))):
                    pipes.append(stack.enter_context(_forked(jobs[first::_FORKS])))
            meanwhile()
            while done < len(jobs):
                try:
                    result = pickle.load(pipes[done % _FORKS])
                except (IndexError, EOFError, pickle.UnpicklingError):
                    break
                yield result
                done += 1
    for job in jobs[done:]:
        yield job()


@contextlib.contextmanager
def _forked(jobs: Sequence[Callable[[], object]]) -> Iterator[BinaryIO]:
    reading, writing = os.pipe()
    with open(reading, "rb") as results:
        with open(writing, "wb") as pipe:
            if (child := os.fork()) == 0:
                try:
                    results.close()
                    for job in jobs:
                        pickle.dump(job(), pipe)
                        pipe.flush()
                finally:
                    os._exit(0)
        try:
            yield results
        finally:
            # Where SIGCHLD is ignored, it may be gone already.
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                if not os.waitpid(child, os.WNOHANG)[0]:
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)

import os
import signal
import sys
import threading
import time
from functools import partial

import pytest

from bpmsr_ros.simulation.aside import aside
from support.commands import call

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it forks on Linux only")


def where(number):
    return number, os.getpid(), "x" * 100_000


def childless():
    with pytest.raises(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)


def results_come_in_order_from_other_processes():
    calls = []
    found = list(aside([partial(where, n) for n in range(5)], lambda: calls.append(os.getpid())))
    assert [number for number, _, _ in found] == [0, 1, 2, 3, 4] and calls == [os.getpid()]
    assert len({pid for _, pid, _ in found} - {os.getpid()}) == 2


def the_work_of_a_killed_fork_is_done_here():
    here = os.getpid()

    def fatal():
        if os.getpid() != here:
            os.kill(os.getpid(), signal.SIGKILL)
        return where(1)

    found = list(aside([partial(where, 0), fatal, partial(where, 2)], lambda: None))
    assert [(n, pid == here) for n, pid, _ in found] == [(0, False), (1, True), (2, True)]


def a_failure_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        list(aside([lambda: 1 / 0], lambda: None))


def an_interruption_ends_the_forks():
    with pytest.raises(KeyboardInterrupt):
        list(aside([partial(time.sleep, 3600)] * 2, partial(signal.raise_signal, signal.SIGINT)))


def beside_a_thread_nothing_is_forked():
    threading.Thread(target=time.sleep, args=(3600,), daemon=True).start()
    assert list(aside([os.getpid], lambda: None)) == [os.getpid()]


@pytest.mark.parametrize(
    "case",
    [
        results_come_in_order_from_other_processes,
        the_work_of_a_killed_fork_is_done_here,
        a_failure_is_raised_here,
        an_interruption_ends_the_forks,
        beside_a_thread_nothing_is_forked,
    ],
)
def test_in_a_process_without_the_threads_of_other_tests(case):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = call(sys.executable, __file__, case.__name__, env=env)
    assert (result.status, result.err) == (0, "")


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    childless()

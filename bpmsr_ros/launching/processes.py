"""Starting a fleet's processes, watching them, and leaving none behind."""

import contextlib
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

from bpmsr_ros.errors import RunError
from bpmsr_ros.launching.plan import Process
from bpmsr_ros.nodes.executables import TIED
from bpmsr_ros.scenario.names import listing

#: Seconds that a process has to end by itself.
_PATIENCE = 15.0


def run_processes(supervisor: Process, others: Sequence[Process], env: Mapping[str, str]) -> bool:
    """Run until the supervisor ends, and return True; or until a signal, and return False.

    Raises RunError, naming its nodes, if any other process ends first.
    """
    signals: list[int] = []
    children: list[tuple[Process, subprocess.Popen[bytes]]] = []
    with contextlib.ExitStack() as cleanup:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            before = signal.signal(number, lambda got, _: signals.append(got))
            cleanup.callback(signal.signal, number, before)
        cleanup.callback(lambda: _stop([child for _, child in children]))
        for process in (supervisor, *others):
            children.append((process, _start(process, env)))
        while not signals:
            for process, child in children:
                status = child.poll()
                if status == 0 and process is supervisor:
                    return True
                if status is not None:
                    who = labels(process)
                    raise RunError(f"{who} {ending(child.pid, status)}; the run is stopped")
            time.sleep(0.1)
    return False


def labels(process: Process) -> str:
    return listing(dict.fromkeys(spec.label for spec in process), 30)


def ending(pid: int, status: int) -> str:
    how = f"by {signal.Signals(-status).name}" if status < 0 else f"status {status}"
    return f"{'died' if status else 'has ended'} (process {pid}, {how})"


def _start(process: Process, env: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-m", "bpmsr_ros.nodes.executables", TIED]
    command += [spec.as_argument() for spec in process]
    command += ["--ros-args", "--disable-external-lib-logs"]
    # A session of its own keeps Ctrl-C for us, so that the order of stopping is ours. DDS logs to
    # standard output, which is for results.
    return subprocess.Popen(
        command, env=env, stdin=subprocess.PIPE, stdout=sys.stderr.fileno(), start_new_session=True
    )


def _stop(children: "list[subprocess.Popen[bytes]]") -> None:
    for child in children:
        if child.stdin:
            child.stdin.close()
    deadline = time.monotonic() + _PATIENCE
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()

"""``bpmsr``: picks the subcommand, and turns failures into one line and an exit status."""

import argparse
import atexit
import contextlib
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from bpmsr_ros import __version__
from bpmsr_ros.errors import InputError, RunError

COMMANDS = {
    "run": "run a scenario as real ROS 2 nodes, and record it",
    "simulate": "run a scenario without ROS",
    "compare": "put algorithms side by side",
    "check": "say who will converge, why the others may not, and what to change",
    "sweep": "simulate many seeds against scenario keys",
    "inspect": "say what a log or a bag holds, and print a scenario that runs on it",
    "analyze": "say what happened in a bag, and who lied",
    "replay": "simulate a recorded run again, with other settings",
    "world": "write a Gazebo world and its bridge configuration",
    "keygen": "write a fleet's keys",
    "doctor": "check a live fleet",
    "reference": "send the leaders a signed reference",
    "stop": "stop some robots, or all, until they are told to resume",
    "resume": "let stopped robots drive again",
    "evict": "have the fleet stop counting a robot, or readmit it",
    "scenarios": "list the shipped scenarios, or print one",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Notices(logging.Handler):
    """Prints each warning once, however many simulations repeat it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            print(f"bpmsr: warning: {message}", file=sys.stderr)


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(prog="bpmsr", description="Resilient leader-follower consensus for ROS 2.")
    parser.add_argument("--version", action="version", version=f"bpmsr_ros {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose[0].upper() + purpose[1:] + "."
        )
        # Only the chosen command is imported, so that a quick one stays quick.
        if name in words[:1]:
            module = importlib.import_module(f"bpmsr_ros.cli.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser


def _execute(arguments: argparse.Namespace) -> None:
    from bpmsr_ros.scenario import plugins

    # Whatever a plug-in prints must not get into the JSON.
    arguments.stdout = sys.stdout
    chatter = sys.stderr if getattr(arguments, "json", False) else sys.stdout
    with plugins.scope(), contextlib.redirect_stdout(chatter):
        arguments.plugin = plugins.load_plugins(getattr(arguments, "plugin", ()))
        arguments.execute(arguments)


def _open_closed_streams() -> None:
    """A script may close an output that it does not want, as with ``>&-``."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        # Collecting among the libraries' objects as they load, and again at the exit, would take a
        # fifth of a short command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        _open_closed_streams()
    log, notices = logging.getLogger("bpmsr_ros"), _Notices()
    log.addHandler(notices)
    try:
        arguments = _parser(words).parse_args(words)
        _execute(arguments)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(f"bpmsr: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"bpmsr: error: {error.filename or 'system'}: {error.strerror}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bpmsr: interrupted", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(notices)
    return 0

"""The arguments that name a scenario and change it."""

import argparse
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

from bpmsr_ros.protocol.algorithms import ALGORITHMS
from bpmsr_ros.protocol.messages import OPERATOR
from bpmsr_ros.scenario.load import load_scenario, parse_changes
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import is_valid_name

#: Options that are short for ``--set``: the key, and the option's spellings.
_SHORTHANDS = {
    "algorithm": ("--algorithm",),
    "max_adversaries": ("-F", "--max-adversaries"),
    "window": ("--window",),
    "radius": ("--radius",),
    "loss": ("--loss",),
    "rounds": ("--rounds",),
    "period": ("--period",),
    "seed": ("--seed",),
}


def path(word: str) -> Path:
    return Path(word).expanduser()


def bounded(kind: type, low: float, high: float) -> Callable[[str], float]:
    def convert(word: str) -> float:
        try:
            if low <= kind(word) <= high:
                return kind(word)
        except ValueError:
            pass
        what = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"expected {what} from {low:g} to {high:g}, not '{word}'")

    return convert


def add_scenario(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    meaning = "a scenario file, or the name of a shipped one (see `bpmsr scenarios`)"
    parser.add_argument("scenario", metavar="SCENARIO", nargs=nargs, help=meaning)
    add_changes(parser)
    add_plugins(parser)


def add_plugins(parser: argparse.ArgumentParser) -> None:
    """``cli.main`` loads them before the command runs."""
    meaning = "run this Python file or module, for its algorithms and attacks; may be repeated"
    parser.add_argument(
        "--plugin", action="append", default=[], metavar="FILE_OR_MODULE", help=meaning
    )


def add_changes(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("changes to the scenario")
    for key, flags in _SHORTHANDS.items():
        meaning = f"short for --set {key}=VALUE"
        if key == "algorithm":
            meaning = f"{', '.join(ALGORITHMS.built_in)}, or a plug-in's"
        group.add_argument(*flags, dest=key, metavar="VALUE", help=meaning)
    meaning = "change any key, such as topology.max_age=2; may be repeated"
    group.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=meaning)


def add_signed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--signed", action="store_true", help="drop forgeries, as keys would")


def add_roster(parser: argparse.ArgumentParser) -> None:
    meaning = "check signatures; only the roster is read"
    parser.add_argument("--keys", type=path, metavar="DIR", help=meaning)


def add_operator_key(parser: argparse.ArgumentParser, required: bool) -> None:
    meaning = f"holds {OPERATOR}.key"
    parser.add_argument("--keys", type=path, required=required, metavar="DIR", help=meaning)


def add_sim_time(parser: argparse.ArgumentParser) -> None:
    meaning = "the fleet takes its time from /clock"
    parser.add_argument("--sim-time", action="store_true", help=meaning)


def add_namespace(parser: argparse.ArgumentParser) -> None:
    def convert(word: str) -> str:
        tokens = [token for token in word.split("/") if token]
        if not all(map(is_valid_name, tokens)):
            raise argparse.ArgumentTypeError(f"'{word}' is not a ROS namespace, such as /fleet")
        return "".join(f"/{token}" for token in tokens)

    parser.add_argument(
        "--namespace", type=convert, default="", help="that holds the fleet's robots"
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    """Add what the operator's signature must be bound to."""
    meaning = "as given to the robots; -1 for a fleet that a supervisor started"
    parser.add_argument("--start", type=bounded(float, -1, 2**33), default=0.0, help=meaning)
    meaning = "as given to the robots, or as `bpmsr run` printed it"
    parser.add_argument("--run", default="", help=meaning)


def overrides(arguments: argparse.Namespace) -> list[str]:
    given = {key: getattr(arguments, key) for key in _SHORTHANDS}
    return [f"{key}={value}" for key, value in given.items() if value is not None] + arguments.set


def scenario_of(arguments: argparse.Namespace, source: str | None = None) -> Scenario:
    return load_scenario(source or arguments.scenario, parse_changes(overrides(arguments)))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logging.getLogger(__name__).warning("%s", warning)

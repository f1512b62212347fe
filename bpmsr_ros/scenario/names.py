"""Robot names: a ROS name token, where a whole number N stands for ``robot_N``."""

import difflib
import re
from collections.abc import Hashable, Iterable

MAX_NAME_LENGTH = 64
_TOKEN = re.compile(r"(?!.*__)[A-Za-z_][A-Za-z0-9_]*")
_WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]0*)?")


def robot_name(text: str) -> str:
    """Return the name for an id in a file or topic: ``7`` and ``7.0`` are ``robot_7``."""
    whole = _WHOLE.fullmatch(text)
    return f"robot_{int(whole[1])}" if whole else text


def is_valid_name(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and _TOKEN.fullmatch(name) is not None


def assign_names(nodes: Iterable[Hashable]) -> dict[Hashable, str]:
    """Give each node a robot's name: its own if it is one, ``node_0_1`` for (0, 1), and so on."""
    names: dict[Hashable, str] = dict.fromkeys(nodes, "")
    taken: set[str] = set()
    for node in names:
        if is_valid_name(name := robot_name(str(node))) and name not in taken:
            names[node] = name
            taken.add(name)
    for place, node in enumerate(names):
        if not names[node]:
            # An object's default text holds its address, which differs from run to run.
            parts = node if isinstance(node, tuple) else (node,)
            text = " ".join(map(str, parts)) if " at 0x" not in str(node) else str(place)
            words = re.findall(r"[A-Za-z0-9]+", re.sub(r"(?<!\w)-(?=\d)", "m", text))
            name = stem = "_".join(["node", *words])[: MAX_NAME_LENGTH - 16].rstrip("_")
            suffix = place
            while name in taken:
                name, suffix = f"{stem}_{suffix}", suffix + 1
            names[node] = name
            taken.add(name)
    return names


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message: the nearest known word, or else the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices[:2000], n=1)
    # Another number is another robot, and no slip of the pen.
    if nearest and not (word[-1:].isdecimal() and _stem(word) == _stem(nearest[0])):
        return f"did you mean '{nearest[0]}'?"
    return f"expected one of {listing(choices, 20)}"


def _stem(name: str) -> str:
    return name.rstrip("0123456789")


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Return ``1 round`` or ``2,000 rounds``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

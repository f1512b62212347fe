"""Robot names: a ROS name token, where a whole number N stands for ``robot_N``."""

import difflib
import re
from collections.abc import Iterable

MAX_NAME_LENGTH = 64
_TOKEN = re.compile(r"(?!.*__)[A-Za-z_][A-Za-z0-9_]*")
_WHOLE = re.compile(r"([0-9]{1,18})(?:[.,]0*)?")


def robot_name(text: str) -> str:
    """Return the name for an id in a file or topic: ``7`` and ``7.0`` are ``robot_7``."""
    whole = _WHOLE.fullmatch(text)
    return f"robot_{int(whole[1])}" if whole else text


def is_valid_name(name: str) -> bool:
    return len(name) <= MAX_NAME_LENGTH and _TOKEN.fullmatch(name) is not None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message: the nearest known word, or else the choices."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices[:2000], n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"expected one of {listing(choices, 20)}"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest

"""What a cell says of a link: that it is up, or down."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from bpmsr_ros.arrays import Ints
from bpmsr_ros.recordings.tables.table import GAPS, Cells
from bpmsr_ros.recordings.tables.units import Column

_FLAGS = ("connected", "contact", "up")
HEADERS = ("state", "status", "event", "action", "link", *_FLAGS)
#: ZERO may be false, or a code for "all is well". NOTHING is for a file with no such column.
NOTHING, UP, DOWN, TRUE, FALSE, ZERO, GAP, UNKNOWN = range(8)
NOT_EVENTS = (
    "every row counts as a contact, whatever {} says; if that tells when links go up and down, "
    "name it with `columns: {{state: COLUMN}}`"
)

_MEANINGS = {
    UP: "up|on|connect|connected|link[ _]?up|start|begin|open",
    DOWN: "down|off|disconnect|disconnected|link[ _]?down|lost|end|stop|closed?",
    TRUE: r"1([.,]0*)?|true|yes",
    FALSE: "false|no",
    ZERO: r"0([.,]0*)?",
}
_WORD_OR_DIGIT = re.compile(r"(?![-+.]?\d).+|[-+]?\d(?:[.,]0*)?")
_MOST_STATES = 4


def is_event(key: str, cell: str) -> bool:
    """Under any other header, such as "direction", the words may mean uplink and downlink."""
    may_be = not key or key in HEADERS or re.search("state|status|event", key)
    return bool(may_be) and cell.strip().casefold() in ("up", "down")


def link_states(cells: Cells, column: Column) -> Ints:
    """The column's unit, such as ``joined/left``, holds its word for up and those for down."""
    up, *down = (word.strip() for word in (column.unit or "").casefold().split("/"))
    given = dict.fromkeys(down, DOWN) | {up: UP} if down else {}
    states = cells.each(lambda word: given.get(word) or _meaning(word))
    return np.where(states == ZERO, FALSE, states) if column.header.casefold() in _FLAGS else states


def are_states(found: Collection[int]) -> bool:
    """Tell whether a column with these meanings can be trusted, though nobody has named it.

    One that is always 0, always "up" or always "closed", or has several codes, cannot.
    """
    kinds = {*found} - {NOTHING, GAP}
    if DOWN in kinds:
        return UP in kinds or TRUE in kinds
    return UNKNOWN not in kinds and (FALSE in kinds or {TRUE, ZERO} <= kinds)


def may_be_states(cells: Cells, robots: Sequence[Cells]) -> bool:
    """Tell a column that behaves as a link's state does, whatever its header and its words."""
    words = {text.strip().casefold() for text in cells.texts} - GAPS
    if len(words) > _MOST_STATES or not all(map(_WORD_OR_DIGIT.fullmatch, words)):
        return "down" in words
    meanings = {*map(_meaning, words)}
    if DOWN in meanings or (meanings & {FALSE, ZERO} and UNKNOWN not in meanings):
        return True
    names = [column.texts for column in robots]
    if any(len({*zip(each, cells.texts, strict=True)}) == len({*each}) for each in names):
        return False  # it describes a robot, as a team does
    latest: dict[frozenset[str], str] = {}
    changes = []
    for text, *ends in zip(cells.texts, *names, strict=True):
        if (pair := frozenset(ends)) in latest:
            changes.append(latest[pair] != text)
        latest[pair] = text
    # A sampled flag has two words. Events may have more, but each differs from the one before.
    return any(changes) and (len(words) == 2 or sum(changes) > 0.9 * len(changes))


def _meaning(word: str) -> int:
    found = (state for state, words in _MEANINGS.items() if re.fullmatch(words, word))
    return next(found, GAP if word in GAPS else UNKNOWN)

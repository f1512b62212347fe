"""What the reader needs from one file of a bag, whatever its format."""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol


class Channel(NamedTuple):
    topic: str
    type: str


Record = tuple[int, Channel, bytes]  # receive time in nanoseconds, channel, payload


class Storage(Protocol):
    """No file stays open between calls, since a bag may be split into thousands."""

    source: Path  # as the user knows it; what is read may be an unpacked or repaired copy
    counts: Counter[Channel]  # empty channels included
    start: int  # no message is earlier
    end: int  # no message is later
    problems: list[str]  # grows when reading meets more damage

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        """Yield the messages of these channels by time, and ties in the order of recording."""

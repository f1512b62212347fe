"""Reading a bag as it comes: split, compressed, cut off or without its metadata."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.compression import DamagedError, Unpacker
from bpmsr_ros.recordings.bags.decoding import Decoder
from bpmsr_ros.recordings.bags.detect import METADATA_NAME, ZSTD_MAGIC
from bpmsr_ros.recordings.bags.files import choose_files, open_storage
from bpmsr_ros.recordings.bags.metadata import Metadata, MetadataError, read_metadata
from bpmsr_ros.recordings.bags.storage import Channel, Record, Storage
from bpmsr_ros.scenario.names import listing


@dataclass(frozen=True)
class Topic:
    type: str
    count: int


class Bag:
    """An open bag. Counts are of what the files hold, whatever metadata.yaml says."""

    def __init__(
        self, path: Path, storages: list[Storage], metadata: Metadata | None, notices: list[str]
    ) -> None:
        self.path = path
        self._storages = storages
        self._notices = notices
        self._undecodable: Counter[str] = Counter()
        counts: Counter[Channel] = Counter()
        for storage in storages:
            counts.update(storage.counts)
        self.message_count = counts.total()
        self.topics: dict[str, Topic] = {}
        for (name, msgtype), count in counts.most_common():
            if name not in self.topics:
                self.topics[name] = Topic(msgtype, count)
            elif count:
                notices.append(f"{name}: {count} messages of a second type, {msgtype}, left out")
        self.topics = dict(sorted(self.topics.items()))
        if metadata is not None:
            notices.extend(_disagreements(metadata, counts))

    @property
    def notices(self) -> list[str]:
        """What is wrong with the bag. Reading messages can add to it, so look afterwards."""
        problems = [
            f"{storage.source.name} {problem}"
            for storage in self._storages
            for problem in dict.fromkeys(storage.problems)
        ]
        skipped = [
            f"{name}: {count} of {self.topics[name].count} messages cannot be decoded as "
            f"{self.topics[name].type}; skipped"
            for name, count in sorted(self._undecodable.items())
        ]
        return problems + self._notices + skipped

    def messages(self, topics: Iterable[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield (topic, receive time in nanoseconds, message) by time. Absent topics are empty."""
        channels = [Channel(name, self.topics[name].type) for name in topics if name in self.topics]
        decoders = {channel: Decoder(channel.type).decode for channel in channels}
        unpacker = Unpacker(self.path)
        failures: Counter[str] = Counter()
        with _as_input_error(self.path):
            for time, channel, data in self._records(frozenset(channels)):
                try:
                    # CDR starts with a zero byte, so this needs no word from the metadata.
                    is_packed = data.startswith(ZSTD_MAGIC)
                    message = decoders[channel](unpacker.block(data) if is_packed else data)
                except DamagedError:
                    message = None
                topic = channel.topic
                if message is not None:
                    yield topic, time, message
                else:
                    failures[topic] += 1
                    # A second pass meets the same messages, which must not count twice.
                    self._undecodable[topic] = max(self._undecodable[topic], failures[topic])

    def _records(self, channels: frozenset[Channel]) -> Iterator[Record]:
        """Chain files that follow each other in time; only those that overlap are open at once."""
        lanes: list[list[Storage]] = []
        for storage in sorted(self._storages, key=lambda storage: storage.start):
            if any(storage.counts[channel] for channel in channels):
                lane = next((lane for lane in lanes if lane[-1].end <= storage.start), None)
                if lane is None:
                    lanes.append([storage])
                else:
                    lane.append(storage)
        streams = [chain.from_iterable(file.records(channels) for file in lane) for lane in lanes]
        return heapq.merge(*streams, key=itemgetter(0))


@contextmanager
def open_bag(path: Path | str) -> Iterator[Bag]:
    """Open a bag's folder, its metadata.yaml or one bare file, for a ``with`` block."""
    path = Path(path)
    with tempfile.TemporaryDirectory(prefix="bpmsr_bag_") as scratch:
        with _as_input_error(path):
            if path.name == METADATA_NAME and path.is_file():
                path = path.parent
            if path.is_dir():
                bag = _open_folder(path, Path(scratch))
            elif path.is_file():
                bag = Bag(path, [open_storage(path, Path(scratch))], None, [])
            else:
                cause = (
                    "not a regular file or folder" if path.exists() else "no such file or folder"
                )
                raise InputError(f"{path}: {cause}")
        yield bag


def _open_folder(folder: Path, scratch: Path) -> Bag:
    metadata, notices = None, []
    try:
        metadata = read_metadata(folder / METADATA_NAME)
    except MetadataError as error:
        notices.append(f"{METADATA_NAME} {error}; reading the folder's files without it")
    files, remarks = choose_files(folder, metadata)
    notices += remarks
    storages = []
    for file in files:
        try:
            storages.append(open_storage(file, scratch))
        except DamagedError:
            notices.append(f"{file.name} is damaged beyond reading; left out")
    if not storages:
        raise DamagedError
    return Bag(folder, storages, metadata, notices)


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except DamagedError:
        raise InputError(
            f"{path}: not a ROS 2 bag in MCAP or sqlite3, or damaged beyond reading"
        ) from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}") from None


def _disagreements(metadata: Metadata, counts: Counter[Channel]) -> Iterator[str]:
    held: Counter[str] = Counter()
    for channel, count in counts.items():
        held[channel.topic] += count
    claimed = metadata.topic_counts
    if metadata.message_count != held.total():
        yield (
            f"{METADATA_NAME} says {metadata.message_count} messages, "
            f"but the bag holds {held.total()}"
        )
    elif wrong := [name for name in {**claimed, **held} if claimed.get(name, 0) != held[name]]:
        yield f"{METADATA_NAME} gives the wrong number of messages for {listing(wrong)}"

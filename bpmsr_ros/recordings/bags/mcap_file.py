"""Reading one MCAP file, whole or not. The format is specified at https://mcap.dev/spec.

rosbags' own reader needs the summary that a killed recorder never writes, and stops at any schema
that it cannot parse. This one walks the records instead.
"""

import heapq
import mmap
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bpmsr_ros.recordings.bags.compression import DamagedError, Unpacker
from bpmsr_ros.recordings.bags.detect import MCAP_MAGIC
from bpmsr_ros.recordings.bags.storage import Channel, Record

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = 2, 3, 4, 5, 6, 7

_RECORD_HEAD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, receive time
_CHUNK_HEAD = struct.Struct("<QQQI")  # first time, last time, unpacked size, CRC
_INDEX_HEAD = struct.Struct("<HI")  # channel, length of the entries
_INDEX_ENTRY_BYTES = 16
_LOOSE_BLOCK_BYTES = 1 << 20

_Buffer = bytes | mmap.mmap


@dataclass
class _Block:
    """A chunk's records, or a run of messages outside any chunk."""

    begin: int  # offsets in the file
    stop: int
    start: int  # receive times
    end: int
    compression: str = ""
    size: int = 0  # once unpacked
    crc: int = 0  # 0: none was stored
    is_chunk: bool = False
    is_cut: bool = False
    counts: Counter[int] = field(default_factory=Counter)  # by channel id


class McapFile:
    def __init__(self, path: Path, source: Path) -> None:
        self.source = source
        self.problems: list[str] = []
        self._path = path
        self._types: dict[int, str] = {0: ""}  # 0 stands for no schema
        self._channels: dict[int, tuple[str, int]] = {}  # topic and schema id
        self._blocks: list[_Block] = []
        with self._mapped() as file:
            is_whole = self._walk(file)
            if not is_whole:
                self.problems.append("is cut off or damaged; read as far as it goes")
            # A whole file's indexes and summary say what its chunks hold without unpacking them.
            known = self._known_channels().keys()
            is_indexed = is_whole and all(block.counts.keys() <= known for block in self._blocks)
            unpacker = Unpacker(source)
            for block in self._blocks:
                if block.is_chunk and not (is_indexed and block.counts):
                    self._survey(file, block, unpacker)
        self._by_id = self._known_channels()
        self.counts = Counter(dict.fromkeys(self._by_id.values(), 0))
        for block in self._blocks:
            for channel_id in block.counts.keys() & self._by_id.keys():
                self.counts[self._by_id[channel_id]] += block.counts[channel_id]
        if nameless := sum(block.counts.total() for block in self._blocks) - self.counts.total():
            self.problems.append(f"holds {nameless} messages whose topic is lost; left out")
        self._blocks = sorted((b for b in self._blocks if b.counts), key=lambda b: b.start)
        self.start = min((block.start for block in self._blocks), default=0)
        self.end = max((block.end for block in self._blocks), default=0)

    def records(self, channels: Collection[Channel]) -> Iterator[Record]:
        wanted = {key: channel for key, channel in self._by_id.items() if channel in channels}
        unpacker = Unpacker(self.source)
        # Blocks may overlap in time, so a message waits until no later block can precede it.
        waiting: list[tuple[int, int, int, Channel, bytes]] = []
        with self._mapped() as file:
            for block in self._blocks:
                if wanted.keys().isdisjoint(block.counts):
                    continue
                yield from _release(waiting, block.start)
                buffer, first, last = self._contents(file, block, unpacker)
                found = 0
                for opcode, begin, stop in _records(buffer, first, last):
                    if opcode == _MESSAGE and begin + _MESSAGE_HEAD.size <= stop <= last:
                        channel_id, time = _MESSAGE_HEAD.unpack_from(buffer, begin)
                        if channel_id in wanted:
                            found += 1
                            data = buffer[begin + _MESSAGE_HEAD.size : stop]
                            heapq.heappush(
                                waiting, (time, block.begin, begin, wanted[channel_id], data)
                            )
                if found != sum(n for key, n in block.counts.items() if key in wanted):
                    self._report_damage(block)
        yield from _release(waiting, 2**64)

    @contextmanager
    def _mapped(self) -> Iterator[mmap.mmap]:
        """Map the file, so that payloads which are stepped over are never copied."""
        with (
            self._path.open("rb") as stream,
            mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as file,
        ):
            yield file

    def _known_channels(self) -> dict[int, Channel]:
        return {
            key: Channel(topic, self._types[schema_id])
            for key, (topic, schema_id) in self._channels.items()
            if schema_id in self._types
        }

    def _walk(self, file: mmap.mmap) -> bool:
        """Find the blocks without opening any. Return whether the walk reached the footer."""
        size = len(file)
        try:
            for opcode, begin, stop in _records(file, len(MCAP_MAGIC), size):
                if opcode == _CHUNK:
                    self._blocks.append(_chunk(file, begin, stop))
                elif stop > size:
                    break
                elif opcode == _MESSAGE and begin + _MESSAGE_HEAD.size <= stop:
                    self._add_loose_message(file, begin, stop)
                elif opcode == _MESSAGE_INDEX and self._blocks:
                    channel_id, length = _INDEX_HEAD.unpack_from(file, begin)
                    if length:
                        self._blocks[-1].counts[channel_id] += length // _INDEX_ENTRY_BYTES
                elif opcode == _FOOTER:
                    return True
                else:
                    self._define(opcode, file, begin, stop)
        except (struct.error, DamagedError):
            pass
        return False

    def _add_loose_message(self, file: mmap.mmap, begin: int, stop: int) -> None:
        channel_id, time = _MESSAGE_HEAD.unpack_from(file, begin)
        block = self._blocks[-1] if self._blocks else None
        if block is None or block.is_chunk or stop - block.begin > _LOOSE_BLOCK_BYTES:
            block = _Block(begin - _RECORD_HEAD.size, stop, time, time)
            self._blocks.append(block)
        block.stop, block.start, block.end = stop, min(block.start, time), max(block.end, time)
        block.counts[channel_id] += 1

    def _define(self, opcode: int, buffer: _Buffer, begin: int, stop: int) -> None:
        if opcode == _SCHEMA:
            (schema_id,) = struct.unpack_from("<H", buffer, begin)
            self._types[schema_id] = _string(buffer, begin + 2, stop)[0]
        elif opcode == _CHANNEL:
            channel_id, schema_id = struct.unpack_from("<HH", buffer, begin)
            self._channels[channel_id] = (_string(buffer, begin + 4, stop)[0], schema_id)

    def _survey(self, file: mmap.mmap, block: _Block, unpacker: Unpacker) -> None:
        """Open a chunk to learn its channels and count its messages."""
        block.counts.clear()
        buffer, first, last = self._contents(file, block, unpacker)
        times = []
        try:
            for opcode, begin, stop in _records(buffer, first, last):
                if stop > last:
                    break
                if opcode == _MESSAGE and begin + _MESSAGE_HEAD.size <= stop:
                    channel_id, time = _MESSAGE_HEAD.unpack_from(buffer, begin)
                    block.counts[channel_id] += 1
                    times.append(time)
                else:
                    self._define(opcode, buffer, begin, stop)
        except (struct.error, DamagedError):
            self._report_damage(block)
        block.start, block.end = min(times, default=0), max(times, default=0)

    def _contents(
        self, file: mmap.mmap, block: _Block, unpacker: Unpacker
    ) -> tuple[_Buffer, int, int]:
        """Return a buffer and where a block's records lie in it; none, if they are damaged."""
        if not (block.compression or block.crc):
            return file, block.begin, block.stop
        data = file[block.begin : block.stop]
        try:
            if block.compression:
                data = unpacker.block(data, block.compression)
            if block.is_cut or (
                len(data) == block.size and (not block.crc or block.crc == zlib.crc32(data))
            ):
                return data, 0, len(data)
        except DamagedError:
            pass
        self._report_damage(block)
        return b"", 0, 0

    def _report_damage(self, block: _Block) -> None:
        self.problems.append(f"has a damaged chunk at byte {block.begin}; its messages are lost")


def _records(buffer: _Buffer, position: int, limit: int) -> Iterator[tuple[int, int, int]]:
    """Yield each record's opcode and where its content begins and stops, even past the limit."""
    unpack, head_size = _RECORD_HEAD.unpack_from, _RECORD_HEAD.size
    while (begin := position + head_size) <= limit:
        opcode, length = unpack(buffer, position)
        if opcode == 0:  # Not a valid opcode: a power cut leaves zeros at the end of a file.
            return
        position = begin + length
        yield opcode, begin, position


def _chunk(file: mmap.mmap, begin: int, stop: int) -> _Block:
    start, end, size, crc = _CHUNK_HEAD.unpack_from(file, begin)
    compression, position = _string(file, begin + _CHUNK_HEAD.size, min(stop, len(file)))
    (length,) = struct.unpack_from("<Q", file, position)
    first = position + 8
    last = min(first + length, stop, len(file))
    return _Block(
        first, last, start, end, compression, size, crc, is_chunk=True, is_cut=stop > len(file)
    )


def _string(buffer: _Buffer, position: int, limit: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<I", buffer, position)
    stop = position + 4 + length
    if stop > limit:
        raise DamagedError
    return buffer[position + 4 : stop].decode(errors="replace"), stop


def _release(waiting: list[tuple[int, int, int, Channel, bytes]], before: int) -> Iterator[Record]:
    while waiting and waiting[0][0] < before:
        time, _, _, channel, data = heapq.heappop(waiting)
        yield time, channel, data

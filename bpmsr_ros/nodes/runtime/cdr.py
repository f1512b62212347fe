"""Our ``JointState`` messages to and from their bytes, more quickly than rclpy converts them.

In little-endian CDR a number is aligned to its size, counted from after the four-byte preamble.
A string is its length and its bytes, both with a final NUL; a list is its length and its items.
A test holds this equal to rclpy.
"""

import struct
from array import array
from functools import lru_cache
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from bpmsr_ros.protocol.wire import Packet

_PREAMBLE = b"\0\1\0\0"
_COUNT, _STAMP = struct.Struct("<I"), struct.Struct("<iI")
#: The empty lists ``velocity`` and ``effort``.
_REST = bytes(8)


class _Header(NamedTuple):
    frame_id: str


class _Message(NamedTuple):
    header: _Header
    name: list[str]
    position: "array[float]"


def encode(packet: Packet, now_ns: int) -> bytes:
    stamp = _STAMP.pack(*divmod(now_ns % (2**31 * 10**9), 10**9))
    text = stamp + _string(packet.frame_id) + _names(tuple(packet.name))
    count = len(packet.position)
    layout = f"<I{(len(text) + 4) % 8 if count else 0}x{count}d"
    return b"".join([_PREAMBLE, text, struct.pack(layout, count, *packet.position), _REST])


def decode(data: bytes) -> Any:
    """Return what ``wire`` reads of a JointState, or None if the bytes are none."""
    try:
        return _decode_plain(data)
    except (ValueError, struct.error):
        pass
    # Another byte order, velocities, or damage: whatever is unusual is for rclpy to judge.
    try:
        return deserialize_message(data, JointState)
    except (RuntimeError, UnicodeError, MemoryError):
        return None


def _string(text: str) -> bytes:
    body = text.encode() + b"\0"
    return _COUNT.pack(len(body)) + body + bytes(-len(body) % 4)


@lru_cache(maxsize=4096)
def _names(names: tuple[str, ...]) -> bytes:
    return _COUNT.pack(len(names)) + b"".join(map(_string, names))


def _decode_plain(data: bytes) -> _Message:
    (frame_id,), at = _strings(data, len(_PREAMBLE) + _STAMP.size, 1)
    names, at = _strings(data, at + 4, *_COUNT.unpack_from(data, at))
    (count,) = _COUNT.unpack_from(data, at)
    first = at + 4 + at % 8
    end = first + 8 * count
    if not (count and data.startswith(_PREAMBLE[:2]) and data.startswith(_REST, end)):
        raise ValueError
    position = array("d", struct.unpack_from(f"<{count}d", data, first))
    return _Message(_Header(frame_id), names, position)


def _strings(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    strings = []
    for _ in range(count):
        (size,) = _COUNT.unpack_from(data, at)
        at += 4
        if data.index(0, at) != at + size - 1:
            raise ValueError
        strings.append(data[at : at + size - 1].decode())
        at += size + -size % 4
    return strings, at

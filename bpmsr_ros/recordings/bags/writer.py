"""Writing a standard rosbag2 bag in MCAP."""

from functools import cache
from pathlib import Path
from textwrap import indent
from typing import Any

import yaml
from rosbags.interfaces import (
    Connection,
    ConnectionExtRosbag2,
    MessageDefinition,
    MessageDefinitionFormat,
)
from rosbags.rosbag2 import CompressionMode
from rosbags.rosbag2.storage_mcap import McapWriter

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.compression import compress
from bpmsr_ros.recordings.bags.decoding import Decoder
from bpmsr_ros.recordings.bags.detect import METADATA_NAME

#: Version 9 turned the QoS from a string into a list, which Humble cannot parse. Later
#: distributions still read version 8.
_VERSION = 8


class BagWriter:
    """A new bag. Leaving the ``with`` block completes it, on an exception or Ctrl-C too.

    It drives the MCAP storage of ``rosbags`` itself. That library's own writer takes milliseconds
    for each new topic and looks through all topics for each message, which stalls a large fleet.
    """

    def __init__(self, path: Path | str) -> None:
        self._path = path = Path(path)
        try:
            path.mkdir(parents=True)
            self._storage = McapWriter(path, CompressionMode.STORAGE)
        except FileExistsError:
            raise InputError(f"{path}: already exists, and a bag is never overwritten") from None
        except OSError as error:
            raise InputError(f"{path}: cannot create the bag: {error.strerror}") from None
        self._storage.compressor = compress
        # rosbag2 numbers a bag's files, and `ros2 bag reindex` finds them by that number.
        self._storage.path = self._storage.path.rename(path / f"{path.name}_0.mcap")
        self._storage.bio.flush()
        self._connections: dict[tuple[str, str], Connection] = {}
        self._offers: dict[int, str] = {}
        self._definitions: dict[str, tuple[MessageDefinition, str]] = {}

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(
        self, topic: str, msgtype: str, time_ns: int, data: bytes, latched: bool = False
    ) -> None:
        """Add a message in CDR. A topic's first message decides whether it plays back latched."""
        connection = self._connections.get((topic, msgtype))
        self._storage.write(connection or self._add(topic, msgtype, data, latched), time_ns, data)

    def flush(self) -> None:
        """Hand everything written so far to the operating system, where a kill cannot lose it."""
        if self._storage.chunk.msgs:
            self._storage.close_chunk()
        self._storage.bio.flush()

    def close(self) -> None:
        """Write the index and metadata.yaml. Closing twice does no harm."""
        if self._storage.bio.closed:
            return
        text = _as_yaml(self._metadata())
        self._storage.close(_VERSION, text.strip())
        scratch = self._path / f"{METADATA_NAME}.tmp"
        scratch.write_text(f"rosbag2_bagfile_information:\n{indent(text, '  ')}", encoding="utf-8")
        scratch.replace(self._path / METADATA_NAME)

    def _add(self, topic: str, msgtype: str, sample: bytes, latched: bool) -> Connection:
        is_new, number = msgtype not in self._definitions, len(self._connections) + 1
        if is_new:
            self._definitions[msgtype] = _definition(msgtype, sample)
        kind = msgtype, *self._definitions[msgtype]
        connection = Connection(number, topic, *kind, 0, ConnectionExtRosbag2("cdr", []), self)
        if is_new:
            self._storage.add_msgtype(connection)
        self._connections[topic, msgtype], self._offers[number] = connection, _offer(latched)
        self._storage.add_connection(connection, self._offers[number])
        return connection

    def _metadata(self) -> dict[str, Any]:
        storage, counts = self._storage, self._storage.channel_stats

        def span() -> dict[str, Any]:
            first, last = storage.message_start_time, storage.message_end_time
            return {
                "starting_time": {"nanoseconds_since_epoch": first},
                "duration": {"nanoseconds": max(last - first, 0)},
                "message_count": sum(counts.values()),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": each.topic,
                    "type": each.msgtype,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": self._offers[each.id],
                    "type_description_hash": each.digest,
                },
                "message_count": counts[each.id],
            }
            for each in self._connections.values()
        ]
        return span() | {
            "version": _VERSION,
            "storage_identifier": "mcap",
            "relative_file_paths": [storage.path.name],
            "files": [{"path": storage.path.name} | span()],
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "custom_data": None,
            "ros_distro": "rosbags",
        }


def _definition(msgtype: str, sample: bytes) -> tuple[MessageDefinition, str]:
    """Return a type's text and hash, in the layout of the distribution that sent the sample."""
    decoder = Decoder(msgtype)
    decoder.decode(sample)
    store = decoder.typestore
    if store is None:
        raise InputError(f"cannot record {msgtype}: not a standard ROS 2 message type")
    text = store.generate_msgdef(msgtype, ros_version=2)[0]
    return MessageDefinition(MessageDefinitionFormat.MSG, text), store.hash_rihs01(msgtype)


@cache
def _offer(latched: bool) -> str:
    """Offer reliable delivery, which suits reliable and best-effort subscribers alike.

    The numbers are those of rmw's enumerations, and a time of zero is unlimited.
    """
    times = ("deadline", "lifespan", "liveliness_lease_duration")
    profile = {"history": 1, "depth": 10, "reliability": 1, "durability": 1 if latched else 2}
    rest = {"liveliness": 1, "avoid_ros_namespace_conventions": False}
    return _as_yaml([profile | rest | {key: {"sec": 0, "nsec": 0} for key in times}]).strip()


def _as_yaml(value: Any) -> str:
    return str(yaml.dump(value, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper)))

"""Writing a standard rosbag2 bag in MCAP."""

from pathlib import Path
from typing import cast

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.compression import compress
from bpmsr_ros.recordings.bags.decoding import Decoder


class BagWriter:
    """A new bag. Leaving the ``with`` block completes it, on an exception or Ctrl-C too."""

    def __init__(self, path: Path | str) -> None:
        path = Path(path)
        try:
            # Version 9 turned the QoS from a string into a list, which Humble cannot parse.
            # Later distributions still read version 8.
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            self._writer.open()
        except WriterError:
            raise InputError(f"{path}: already exists, and a bag is never overwritten") from None
        except OSError as error:
            raise InputError(f"{path}: cannot create the bag: {error.strerror}") from None
        self._storage = cast(McapWriter, self._writer.storage)
        self._storage.compressor = compress
        # rosbag2 numbers a bag's files, and `ros2 bag reindex` finds them by that number.
        self._storage.path = self._storage.path.rename(path / f"{path.name}_0.mcap")
        self._storage.bio.flush()
        self._connections: dict[tuple[str, str], Connection] = {}
        self._definitions: dict[str, tuple[str, str]] = {}

    def __enter__(self) -> "BagWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(
        self, topic: str, msgtype: str, time_ns: int, data: bytes, latched: bool = False
    ) -> None:
        """Add a message in CDR. A topic's first message decides whether it plays back latched."""
        connection = self._connections.get((topic, msgtype))
        if connection is None:
            if msgtype not in self._definitions:
                self._definitions[msgtype] = _definition(msgtype, data)
            text, digest = self._definitions[msgtype]
            connection = self._connections[topic, msgtype] = self._writer.add_connection(
                topic, msgtype, msgdef=text, rihs01=digest, offered_qos_profiles=[_qos(latched)]
            )
        self._writer.write(connection, time_ns, data)

    def flush(self) -> None:
        """Hand everything written so far to the operating system, where a kill cannot lose it."""
        if self._storage.chunk.msgs:
            self._storage.close_chunk()
        self._storage.bio.flush()

    def close(self) -> None:
        """Write the index and metadata.yaml. Closing twice does no harm."""
        if self._writer.storage is not None:
            self._writer.close()


def _definition(msgtype: str, sample: bytes) -> tuple[str, str]:
    """Return a type's text and hash, in the layout of the distribution that sent the sample."""
    decoder = Decoder(msgtype)
    decoder.decode(sample)
    store = decoder.typestore
    if store is None:
        raise InputError(f"cannot record {msgtype}: not a standard ROS 2 message type")
    return store.generate_msgdef(msgtype, ros_version=2)[0], store.hash_rihs01(msgtype)


def _qos(latched: bool) -> Qos:
    """Offer reliable delivery, which suits reliable and best-effort subscribers alike."""
    unlimited = QosTime(0, 0)
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=10,
        reliability=QosReliability.RELIABLE,
        durability=QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )

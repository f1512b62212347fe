"""Decoding CDR as the standard message types, whichever distribution laid them out."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

# Newest first. Iron added ``variance`` to Range, and Humble added fields to Marker.
_DISTRIBUTIONS = (Stores.LATEST, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY)
_load = cache(get_typestore)


def typestores(msgtype: str) -> Iterator[Typestore]:
    """Yield the distributions that define a type. Each is slow to load, so only on demand."""
    return (store for store in map(_load, _DISTRIBUTIONS) if msgtype in store.types)


class Decoder:
    """Decodes the messages of one type, starting with the layout that fitted last time.

    Definitions stored in a bag go unused: rosbags would turn them into code and run it, and we
    need standard types only.
    """

    def __init__(self, msgtype: str) -> None:
        self._msgtype = msgtype
        self.typestore = next(typestores(msgtype), None)

    def decode(self, data: bytes) -> Any:
        """Return the message, or None if no layout fits."""
        if self.typestore is None:
            return None
        try:
            return self.typestore.deserialize_cdr(data, self._msgtype)
        except SerdeError:
            return self._decode_with_another_layout(data)

    def _decode_with_another_layout(self, data: bytes) -> Any:
        for store in typestores(self._msgtype):
            try:
                message = store.deserialize_cdr(data, self._msgtype)
            except SerdeError:
                continue
            self.typestore = store
            return message
        return None

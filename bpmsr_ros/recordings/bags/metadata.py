"""What metadata.yaml says a bag holds. It is a claim to check; the files are the truth."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

MAX_BYTES = 16 << 20
MAX_DEPTH = 32  # rosbag2 nests 8 deep, and the parser recurses

# The base loader shares an alias instead of expanding it, and knows no merge keys or tags.
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class MetadataError(Exception):
    """Why the file is of no use, worded to follow its name."""


@dataclass(frozen=True)
class Metadata:
    file_names: list[str]  # without folders, so none can point outside the bag
    message_count: int
    topic_counts: dict[str, int]


def read_metadata(path: Path) -> Metadata:
    try:
        information = _load(path)["rosbag2_bagfile_information"]
        paths = information["relative_file_paths"]
        if not isinstance(paths, list):
            raise TypeError
        topic_counts: dict[str, int] = {}
        for entry in information["topics_with_message_count"] or []:
            topic = _text(entry["topic_metadata"]["name"])
            topic_counts[topic] = topic_counts.get(topic, 0) + int(_text(entry["message_count"]))
        # Up to version 3, and at times later, a path starts with the folder's original name.
        names = [re.split(r"[/\\]", _text(listed))[-1] for listed in paths]
        return Metadata(names, int(_text(information["message_count"])), topic_counts)
    except KeyError as error:
        raise MetadataError(f"lacks the key {error}") from None
    except (TypeError, ValueError):
        raise MetadataError("is not laid out as rosbag2 writes it") from None


def _load(path: Path) -> Any:
    try:
        if not path.is_file():
            raise MetadataError("is missing")
        if path.stat().st_size > MAX_BYTES:
            raise MetadataError(f"is larger than {MAX_BYTES >> 20} MiB")
        content = path.read_bytes()
        depth = 0
        for event in yaml.parse(content, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise MetadataError(f"is nested more than {MAX_DEPTH} deep")
        return yaml.load(content, _Loader)
    except OSError as error:
        raise MetadataError(f"cannot be read ({error.strerror})") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        raise MetadataError(f"is not valid YAML{place}") from None


def _text(value: object) -> str:
    """Bound a value's length, since aliases could repeat a huge one a million times."""
    if not isinstance(value, str) or len(value) > 4096:
        raise TypeError
    return value

"""``graphs`` from files. Their links are written into the document as it is loaded.

So they are part of the scenario, like links that were typed: a bag carries them, a sweep's workers
get them, and a sweep's folder notices when they change.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.document import Document
from bpmsr_ros.scenario.fields import Field
from bpmsr_ros.scenario.logs import read_names
from bpmsr_ros.scenario.names import is_valid_name, listing, robot_name

#: In all files. With three values for each, the scenario that a bag carries must still parse.
MAX_LINKS = 500_000

_log = logging.getLogger(__name__)


def with_graph_files(document: Document, folder: Path) -> Document:
    root = document.root
    if not (isinstance(root, dict) and isinstance(root.get("topology"), dict)):
        return document
    given = Field(document, root)["topology"]["graphs"]
    entries = given.elements("graphs") if isinstance(given.value, list) else [given]
    if not any(isinstance(entry.value, str | dict) for entry in entries):
        return document
    graphs: list[Any] = []
    included, lines, count = dict(document.included), dict(document.lines), 0
    for entry in entries:
        for path, links in _graphs(entry, folder):
            lines[id(graphs), len(graphs)] = entry.line
            graphs.append(links)
            included |= {id(links): path} if path else {}
            count += len(links) + 1 if path else 0
            if count > MAX_LINKS:
                raise entry.error(f"the files hold more than the limit of {MAX_LINKS:,} links")
    topology = root["topology"] | {"graphs": graphs}
    changed = root | {"topology": topology}
    for old, new in ((root, changed), (root["topology"], topology)):
        lines |= {(id(new), key): lines.get((id(old), key), 0) for key in new}
    return replace(document, root=changed, lines=lines, included=included)


def _paths(folder: Path, written: str) -> list[Path]:
    """Return the files that a path stands for, with ``g2`` before ``g10``."""
    from bpmsr_ros.scenario.paths import files_in, matching_paths

    matches = matching_paths(folder, written)
    paths = [path for match in matches for path in (files_in(match) if match.is_dir() else [match])]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _graphs(entry: Field, folder: Path) -> Iterator[tuple[Path | None, Any]]:
    if not isinstance(entry.value, str | dict):
        yield None, entry.value
        return
    file, directed, names = entry, None, {}
    if isinstance(entry.value, dict):
        file = entry.keys("file", "directed", "names")["file"]
        directed = entry["directed"].flag(True) if entry["directed"] else None
        names = read_names(entry["names"], None)
    written = file.text("a file of an edge list or GraphML")
    paths = _paths(folder, written)
    if not paths:
        raise file.error(f"no file at {folder / written}")
    doubted: dict[str, list[str]] = {}  # the files, so that a thousand give one warning
    for path in paths:
        links, doubts = _links(path, directed, names)
        for doubt in doubts:
            doubted.setdefault(doubt, []).append(str(path))
        yield path, links
    for doubt, files in doubted.items():
        _log.warning("%s: %s", listing(files, 2), doubt)


def _links(
    path: Path, directed: bool | None, names: Mapping[str, str]
) -> tuple[list[list[str]], list[str]]:
    """Return a file's links, and what is doubtful about them."""
    from bpmsr_ros.scenario.graph_formats import read_graph

    graph = read_graph(path)
    if directed and graph.is_directed is False:
        raise InputError(
            f"{path}: is undirected, so its edges have no sender; leave `directed` out"
        )
    robots: dict[str, str] = {}
    links: dict[tuple[str, str], None] = {}
    for *ends, line in graph.edges:
        for node in map(str, ends):
            if node not in robots:
                robots[node] = names.get(robot_name(node), robot_name(node))
                if not is_valid_name(robots[node]):
                    raise InputError(
                        f"{path}{f', line {line}' if line else ''}: the node {node[:80]!r} is no "
                        "robot's name; write `{file: FILE, names: {NODE: ROBOT}}`"
                    )
        sender, receiver = (robots[str(node)] for node in ends)
        if sender != receiver:
            links[sender, receiver] = None
    backwards = ((receiver, sender) for sender, receiver in links)
    doubts = []
    if directed is False or graph.is_directed is False:
        links |= dict.fromkeys(backwards)
    elif links and directed is graph.is_directed is None and links.keys().isdisjoint(backwards):
        doubts.append(
            "read each edge as one link, from its first node to its second; say whether that is "
            "right with `{file: FILE, directed: true}`, or false for both ways"
        )
    if not links:
        doubts.append("no edge, so those rounds have no links")
    if graph.unused:
        doubts.append(
            f"took each line for a link, whatever {listing(graph.unused)} may say; links with "
            "times go under `contacts`"
        )
    return [list(link) for link in links], doubts
